"""A MkDocs hook that runs each tutorial, and adds it to the site with its output and pictures."""

import contextlib
import io
import warnings
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

TUTORIALS = Path(__file__).parents[1] / "tutorials"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    plt.switch_backend("agg")
    for script in sorted(TUTORIALS.glob("*.py")):
        for name, content in render(script).items():
            files.append(File.generated(config, f"tutorials/{name}", content=content))
    return files


def render(script: Path) -> dict[str, str | bytes]:
    """The page of one tutorial and its pictures, by file name."""
    contents: dict[str, str | bytes] = {}
    parts, variables = [], {"__name__": "__main__"}
    for cell in jupytext.read(script).cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            continue
        parts.append(f"```python\n{cell.source}\n```")
        with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*non-interactive")
            exec(compile(cell.source, script.name, "exec"), variables)
        if output.getvalue():
            parts.append(f'```text title="Output"\n{output.getvalue().rstrip()}\n```')
        for number in plt.get_fignums():
            name, picture = f"{script.stem}_{len(contents)}.png", io.BytesIO()
            plt.figure(number).savefig(picture, format="png", dpi=100)
            contents[name] = picture.getvalue()
            parts.append(f"![The figure that the code above draws]({name})")
        plt.close("all")
    parts.append(f"This page is the output of `tutorials/{script.name}`.")
    return contents | {f"{script.stem}.md": "\n\n".join(parts)}
