"""Run the code of each tutorial, and put what it prints and draws into its page."""

import io
import re
from contextlib import redirect_stdout
from pathlib import Path

from PIL import Image

STEP = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.MULTILINE | re.DOTALL)
WIDTH, COLOURS = 1000, 128


def refresh(page: Path) -> None:
    names = {}

    def with_output(step: re.Match) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(step[1], names)
        output = printed.getvalue()
        return f"```python\n{step[1]}```\n" + (f"\n```text\n{output}```\n" if output else "")

    page.write_text(STEP.sub(with_output, page.read_text(encoding="utf-8")), encoding="utf-8")
    (figure,) = (f for f in Path("out", page.stem).glob("*.png") if f.stem != "diagnostics")
    picture = Image.open(figure).convert("RGB")
    picture.thumbnail((WIDTH, picture.height))
    picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(
        page.with_suffix(".png"), optimize=True
    )


if __name__ == "__main__":
    for page in sorted(Path(__file__).parent.glob("*.md")):
        refresh(page)
