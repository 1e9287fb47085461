"""What an application's command shares with the built-in ones."""

from quatreg.cli.command import Common, computing
from quatreg.cli.plotting import Plot, check_plot, figure
from quatreg.cli.terminal import progress_bar

__all__ = ["Common", "Plot", "check_plot", "computing", "figure", "progress_bar"]
