"""The sweep behind the `admm-cms` command. Its interface is the command line and the store."""
