"""Pin a built-in method's results: python tests/release/record_methods.py NAME ...

While its pins hold, this adds only the cases that they lack. For a new method, or one whose results
have changed, it makes the next revision. It never overwrites a result.
"""

import json
import sys

import pins


def record(name):
    """Pin what is not yet pinned, and return the method's revision."""
    number = 0
    while pins.file_of(name, number + 1).exists():
        number += 1
    earlier, now = pins.pinned(name, number), pins.present_results(name)
    if earlier and pins.all_hold(name, now, earlier):
        file = pins.added_file_of(name, number)
        now = {case: result for case, result in now.items() if case not in earlier}
    else:
        number += 1
        file = pins.file_of(name, number)
    if now:
        with file.open("a", encoding="utf-8") as stream:
            stream.writelines(json.dumps(entry) + "\n" for entry in now.items())
    return pins.revision(name, number)


if __name__ == "__main__":
    print("For REVISIONS, in pipeline/cms_sweep/config/revisions.py:")
    for name in sys.argv[1:]:
        print(f'    "admm_cms.{name}": "{record(name)}",')
