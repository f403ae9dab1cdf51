"""From Hydra's config to a frozen, validated plan."""
