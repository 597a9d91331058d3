"""A fitted law beside its refits to resamples, in a form that a saved study keeps."""

from dataclasses import dataclass, replace

from .._arrays import Array
from ._block import Block
from ._elliptical import Gaussian
from ._empirical import Empirical
from ._margins import Margin, Steps
from ._mixture import Mixture
from ._sampler import Sampler


@dataclass
class Refits:
    """The laws that other samples of the same population might have given.

    Law 0 is the fitted law itself, and the others are its refits. They share the values of their
    margins, and differ in the probabilities of those and in their copulas.
    """

    margins: list[Margin]
    levels: list[Array]
    """For each input, a row for each law: its `edges` if it is discrete, and else its `knots`."""
    blocks: list[list[Block]]
    """For each law. The members count among all the inputs."""
    rows: int
    """The independent rows of the sample."""
    doubts: list[str]
    """What a study under this law must be told."""

    def samplers(self) -> list[Sampler]:
        """One for each law. Laws that are close turn the same normals into draws that are close."""
        names = [f"{number}" for number in range(len(self.margins))]
        samplers = []
        for law, blocks in enumerate(self.blocks):
            margins = [
                _at(margin, levels, law) for margin, levels in zip(self.margins, self.levels)
            ]
            sampler = Sampler(margins, blocks, names)
            sampler.blocks = [_comparable(block) for block in sampler.blocks]
            samplers.append(sampler)
        return samplers


def _at(margin: Margin, levels: Array, law: int) -> Margin:
    if isinstance(margin, Empirical):
        return replace(margin, knots=levels[law])
    if isinstance(margin, Steps) and not margin.fixed:
        return replace(margin, edges=levels[law])
    return margin


class _InOrder(Gaussian):
    """It draws by Cholesky's factor, since principal axes can swap or flip with a small change."""

    joint = Block.joint


def _comparable(block: Block) -> Block:
    if isinstance(block, Mixture):
        return block.roughly()
    assert isinstance(block, Gaussian)
    return _InOrder(block.members, block.matrix)
