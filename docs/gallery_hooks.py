"""What Sphinx-Gallery calls. It takes functions by name, so they cannot live in conf.py."""

from pathlib import Path

from matplotlib.figure import Figure
from sphinx_gallery.scrapers import figure_rst, matplotlib_scraper


def tutorials_first(file):
    return not Path(file).name.startswith("tutorial"), file


def save_figures(block, variables, settings):
    """Pyplot's figures, and the new ones of `bss.plot`, which pyplot does not know of."""
    shown, paths = variables.setdefault("shown_figures", []), []
    for value in variables["example_globals"].values():
        if isinstance(value, Figure) and not value.canvas.manager and value not in shown:
            shown.append(value)
            paths.append(next(variables["image_path_iterator"]))
            value.savefig(paths[-1], dpi=110)
    shown += [value for value in variables["example_globals"].values() if isinstance(value, Figure)]
    return figure_rst(paths, settings["src_dir"]) + matplotlib_scraper(block, variables, settings)
