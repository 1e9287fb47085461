from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from quatreg import InputError, io
from quatreg.checks import warn
from quatreg.cli import Common, Plot, check_plot, computing, figure, progress_bar
from quatreg_apps.gestures.series import read_series
from quatreg_apps.plugin import CLASSIFY


@computing
def classify(
    common: Common,
    train: Annotated[Path, Argument(help="Labelled series, as .ts or .arff.")],
    test: Annotated[Path, Argument(help="The series to classify.")],
    output: Annotated[
        Path | None, Option("--output", "-o", help="The predictions, as CSV.")
    ] = None,
    filters: Annotated[int, Option(help="The number of random filters.")] = 1200,
    ridge: Annotated[float | None, Option(help="By default chosen on TRAIN.")] = None,
    plot: Plot = None,
) -> dict[str, Any]:
    """Learn gestures from one file, and recognise those of another."""
    # scikit-learn is slow to import, and optional.
    from quatreg_apps.gestures.classifier import GestureClassifier

    engine = CLASSIFY.engine(common.solver, common.backend, options=common.options)
    check_plot(plot)
    io.check_outputs([output, plot], [train, test])
    (series, labels), (unseen, truth) = read_series(train), read_series(test)
    if labels is None:
        raise InputError(f"{train}: It has no class labels to learn from.")
    truth = truth and _as_trained(truth, set(labels))
    model = GestureClassifier(
        engine.solver, common.seed, filters=filters, ridge=ridge, backend=engine.backend
    )
    with progress_bar("Classifying") as advance:
        predicted = model.fit(series, labels, progress=advance).predict(unseen).tolist()
    if output:
        columns = {"series": range(1, len(predicted) + 1), "predicted": predicted}
        columns |= {"label": truth} if truth else {}
        io.write_table(output, list(columns), zip(*columns.values(), strict=True))
    if plot:
        _plot_confusion(plot, truth or ["unlabelled"] * len(predicted), predicted)
    accuracy = float(np.mean(np.equal(predicted, truth))) if truth else None
    sizes = {"train": len(series), "test": len(unseen), "classes": len(model.classes_)}
    return {**engine.ran, "solver": model.solver_, **sizes, "accuracy": accuracy, "output": output}


def _as_trained(truth: list[str], classes: set[str]) -> list[str]:
    """Each label as the training file spells it, where only the spelling differs: 1.0 for 1."""
    spellings = {_meaning(name): name for name in sorted(classes)}
    truth = [name if name in classes else spellings.get(_meaning(name), name) for name in truth]
    if unknown := [name for name in truth if name not in classes]:
        warn(
            f"{len(unknown)} series are of classes that were never trained, and count as wrong: "
            f"{', '.join(sorted(set(unknown))[:20])}."
        )
    return truth


def _meaning(label: str) -> float | str:
    try:
        return float(label)
    except ValueError:
        return label.casefold()


def _plot_confusion(path: Path, truth: list[str], predicted: list[str]) -> None:
    names = sorted({*truth, *predicted})
    counts = np.zeros((len(names), len(names)), int)
    np.add.at(counts, tuple([names.index(name) for name in each] for each in (truth, predicted)), 1)
    with figure(path, 5, 5) as drawn:
        axes = drawn.subplots()
        axes.imshow(counts, cmap="Blues")
        for row, column in np.argwhere(counts):
            colour = "white" if counts[row, column] > counts.max() / 2 else "black"
            axes.text(column, row, counts[row, column], ha="center", va="center", color=colour)
        axes.set_xticks(range(len(names)), names, rotation=45 * (max(map(len, names)) > 4))
        axes.set_yticks(range(len(names)), names)
        axes.set(xlabel="predicted", ylabel="labelled")
