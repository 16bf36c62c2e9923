import runpy
from pathlib import Path

breaches = runpy.run_path(str(Path(__file__).parent.parent / ".ci" / "check_imports.py"))[
    "breaches"
]


def test_imports_against_the_layering_are_found(tmp_path):
    (tmp_path / "planner").mkdir()
    (tmp_path / "planner" / "a.py").write_text(
        "import marie9.planner.b\nfrom marie9 import daemon\nimport asyncio\nfrom .. import tools\n"
    )
    assert [line.split(": ")[0] for line in breaches(tmp_path)] == [
        "planner/a.py:2",
        "planner/a.py:3",
        "planner/a.py:4",
    ]
