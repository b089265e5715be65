"""The quick mode of every study, in one process, which shows that each script still runs."""

import io
import re
import runpy
import sys
from contextlib import redirect_stdout
from pathlib import Path

STUDY = re.compile(r"^    main(_with_data)?\((STUDY|Study)", re.MULTILINE)

if __name__ == "__main__":
    sys.argv[1:] = ["--quick"]
    for path in sorted(Path(__file__).parent.glob("*/*.py")):
        if STUDY.search(path.read_text(encoding="utf-8")):
            name = f"{path.parent.name}.{path.stem}"
            with redirect_stdout(io.StringIO()) as printed:
                runpy.run_module(f"benchmarks.evidence.{name}", run_name="__main__", alter_sys=True)
            print(f"{name}:", tally := printed.getvalue().splitlines()[-1])
            if ", 0 failed" not in tally:
                raise SystemExit(1)
