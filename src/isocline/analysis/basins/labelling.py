"""The label of every start of a layout, found chunk by chunk.

Each chunk sets out from what the scouts found, and knows nothing of the others. One that meets a new attractor is
labelled again with the common catalogue, which so learns of it.
"""

from __future__ import annotations

import math
from copy import copy

import numpy as np

from isocline.analysis.basins.classifier import Classifier
from isocline.analysis.basins.delayed_classifier import DelayedClassifier
from isocline.analysis.basins.layout import Layout
from isocline.analysis.chunked.cluster import Recipe
from isocline.analysis.chunked.records import Chunk, Stored
from isocline.analysis.chunked.sharing import Sharing, spans
from isocline.analysis.equilibria.study import Study
from isocline.analysis.kinds import for_kind
from isocline.analysis.kinds.delay.kind import Delay
from isocline.analysis.kinds.flow.kind import Flow
from isocline.analysis.kinds.kind import Kind
from isocline.analysis.kinds.map.kind import Map
from isocline.engine import work

AnyClassifier = Classifier | DelayedClassifier
_TASK = "Following starts"


def classifier_type(study: Study) -> type[AnyClassifier]:
    classifiers: dict[type[Kind], type[AnyClassifier]] = {Flow: Classifier, Map: Classifier, Delay: DelayedClassifier}
    return for_kind(study.system, classifiers)


def classifier_for(study: Study, layout: Layout) -> AnyClassifier:
    return classifier_type(study)(study, layout)


def _forked(classifier: AnyClassifier) -> AnyClassifier:
    other = copy(classifier)
    other.catalogue = classifier.catalogue.copy()
    return other


def _labels(layout: Layout, classifier: AnyClassifier, chunk: Chunk) -> np.ndarray:
    starts = layout.starts(np.arange(*chunk))
    labels, possible = np.full(starts.shape[1], -1, dtype=np.int16), ~np.isnan(starts).any(axis=0)
    if possible.any():
        labels[possible] = classifier.label(starts.compress(possible, axis=1))
    return labels


class Labeller:
    """A chunk is (first start, stop). Its labels are positions in its own `outcomes`."""

    def __init__(self, layout: Layout, classifier: AnyClassifier) -> None:
        self.layout, self.scouted = layout, _forked(classifier)

    def __call__(self, chunk: Chunk) -> Stored:
        classifier = _forked(self.scouted)
        labels = _labels(self.layout, classifier, chunk)
        used = np.flatnonzero(np.bincount(labels + 1)[1:])
        positions = np.full(len(classifier.catalogue.entries) + 1, -1, dtype=np.int16)
        positions[used] = np.arange(len(used))
        return {
            "labels": positions.take(labels),
            "outcomes": tuple(classifier.catalogue.signature(label) for label in used.tolist()),
        }


def label_starts(layout: Layout, classifier: AnyClassifier, sharing: Sharing, recipe: Recipe | None) -> np.ndarray:
    """Each start's position in the classifier's catalogue, or -1 where the conserved totals allow no such start."""
    count = math.prod(layout.shape)
    chunks, labels = spans(count, classifier.chunk), np.empty(count, dtype=np.int16)
    if len(chunks) == 1 and sharing.is_plain:
        return _labels(layout, classifier, chunks[0])
    with sharing.answers(_TASK, chunks, Labeller(layout, classifier), recipe, classifier.side_by_side) as answers:
        for (first, stop), stored in zip(chunks, answers, strict=True):
            known = [classifier.catalogue.identify(outcome) for outcome in stored["outcomes"]]
            if None in known:
                with work.part_of(_TASK, first / count):
                    labels[first:stop] = _labels(layout, classifier, (first, stop))
            else:
                labels[first:stop] = np.array([*known, -1], dtype=np.int16).take(stored["labels"])
    return labels
