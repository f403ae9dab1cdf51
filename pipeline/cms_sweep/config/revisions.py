"""The revision of each built-in method's results, which its cells record in place of a hash.

A revision is a number, and the checksum of the results that `tests/release` pins for it. So moving
a method's code marks no store as mixed, and other results cannot be pinned under the same revision.
"""

import ast

REVISIONS = {
    "admm_cms.cms": "r1-6e9b8fea",
    "admm_cms.bartlett": "r1-5091d751",
    "admm_cms.nomp": "r1-38a13f0c",
    "admm_cms.cms_refined": "r1-032c888a",
    "admm_cms.robust": "r2-3f0f3c3f",
    "admm_cms.capon": "r1-d30b43e0",
    "admm_cms.music": "r1-e9236fbd",
    "admm_cms.esprit": "r1-70c77478",
    "admm_cms.sage": "r1-0fca2f38",
    "admm_cms.omp": "r1-faf49950",
    "admm_cms.coherent": "r1-d2959dc9",
    "admm_cms.anm": "r1-93f46dab",
}
"""`python tests/release/record_methods.py NAME` pins a new revision, and prints its line."""

FIRST_RELEASE = "0.1.0"
"""What stands for the code of a built-in method in format 1, which recorded none."""

RELEASED = {
    "admm_cms.cms": ("r1-6e9b8fea", ["4f88a1f2ba13", "95dfe6c007af", FIRST_RELEASE]),
    "admm_cms.bartlett": ("r1-5091d751", ["6c5f55a59808", "9a2f7091b4c9", FIRST_RELEASE]),
    "admm_cms.nomp": ("r1-38a13f0c", ["d98a53ffe61e", "359b38d25dec"]),
    "admm_cms.cms_refined": ("r1-032c888a", ["e08eea05e948", "3b99aa132a31"]),
    "admm_cms.robust": ("r1-7febcd09", ["5ea5a87286ca", "49c75c5f87a1"]),
    "admm_cms.capon": ("r1-d30b43e0", ["51b795905371", "541d6936e0a1"]),
    "admm_cms.music": ("r1-e9236fbd", ["f9944a36665f", "6f5f0892d2ae"]),
    "admm_cms.esprit": ("r1-70c77478", ["c8e7823c0cff", "91c9dcbc7ddd"]),
    "admm_cms.sage": ("r1-0fca2f38", ["fc4a691e6ca2", "f3ec685c6963"]),
    "admm_cms.omp": ("r1-faf49950", ["f5f14f40156e", "f1393938b83b"]),
    "admm_cms.anm": ("r1-93f46dab", ["43c875f73fbe", "ea219375c72d"]),
}
"""A revision, and what earlier releases stored for the same results. This table never changes.

Release 905cc35 stored one of two hashes of the source, by how its Python wrote f-strings. Format
1's `nomp` and `cms_refined` are absent, because their results were corrected.
"""


def revision_of(target: str) -> str | None:
    """What a built-in part's code is recorded as, or `None` if it has no pinned results."""
    if target == "admm_cms.nmse":
        # As a metric it is part of a store's settings, so it keeps the very hash of 905cc35.
        return "5b60fbe3f481" if _reuses_quotes() else "a0ece1a6d72d"
    return REVISIONS.get(target)


def as_revision(target: str, stored: str) -> str:
    """The revision that an earlier release's hash stands for. Anything else stays as it is."""
    revision, hashes = RELEASED.get(target, (stored, []))
    return revision if stored in hashes else stored


def _reuses_quotes() -> bool:
    """Whether this Python, as early 3.12 and 3.13 do, writes an f-string's own quotes inside it."""
    return ast.unparse(ast.parse("""f"{x['a']}" """)).startswith("f'")
