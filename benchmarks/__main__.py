import argparse
import importlib
import pkgutil
from pathlib import Path

import benchmarks

TOPICS = [
    module.name
    for module in pkgutil.iter_modules(benchmarks.__path__)
    if module.name != "timing" and module.name[0] != "_"
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=benchmarks.__doc__)
parser.add_argument("data", type=Path, help="the folder that holds compleib/, bmi/, reported/ and the witnesses")
parser.add_argument("topics", nargs="*", metavar="topic", help=f"any of {', '.join(TOPICS)}; default: all")
arguments = parser.parse_args()
if not arguments.data.is_dir():
    parser.error(f"{arguments.data} is not a folder")
if unknown := set(arguments.topics) - set(TOPICS):
    parser.error(f"no such topic: {', '.join(sorted(unknown))}; choose from {', '.join(TOPICS)}")
for topic in arguments.topics or TOPICS:
    print(f"\n## {topic}\n", flush=True)
    for line in importlib.import_module(f"benchmarks.{topic}").run(arguments.data):
        print(line, flush=True)
