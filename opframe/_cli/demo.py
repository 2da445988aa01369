"""``opframe demo``."""

from pathlib import Path

import click

from opframe._cli import options
from opframe._cli.shell import Command, Outcome, check_output, columns
from opframe._demo.picture import is_demo_picture, write_picture
from opframe._demo.run import run


@click.command(cls=Command, short_help="Learn a simulated lens and deblur a photograph.")
@options.output("The before and after picture (PNG).", default="opframe-demo.png")
@options.workers
def demo(output: Path, overwrite: bool) -> Outcome:
    """Learn a simulated family of blurs, then deblur a photograph whose blur was left out.

    Nothing is downloaded. The demo replaces its own earlier picture without --overwrite.

    \b
    Examples:
      opframe demo
      opframe demo -o picture.png --json
    """
    if output.suffix.lower() != ".png":
        raise click.UsageError(f"the picture is a PNG, so {output} must end in .png")
    check_output(output, overwrite or is_demo_picture(output))
    figures, panels = run()
    write_picture(output, panels)
    rows = [
        ("family", f"{figures.samples} simulated lens blurs that vary over the frame"),
        ("model", f"rank {figures.rank}, error {figures.error:.2%}"),
        ("left-out blur", f"{figures.hull_distance:.1%} from the hull"),
        (
            "blind estimate",
            f"{figures.blur_error:.1%} from that blur "
            f"(the family's mean: {figures.mean_blur_error:.1%})",
        ),
        ("blurred", f"{figures.psnr_before:.2f} dB PSNR"),
        ("deblurred", f"{figures.psnr_after:.2f} dB PSNR"),
    ]
    return Outcome(vars(figures) | {"output": output}, [*columns(rows), f"Wrote {output}"])
