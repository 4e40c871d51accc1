"""A form of law: the terms that it must have, and those that it may."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """The isotropic part of a law, or that of its fibres."""

    groups: tuple[tuple[str, ...], ...] = ()
    """It has at least one term of each."""
    optional: tuple[str, ...] = ()
    chance: float = 1.0
    compression: float = 1.0
    """Whether its fibres carry that."""

    @property
    def terms(self) -> tuple[str, ...]:
        return (*(name for group in self.groups for name in group), *self.optional)


@dataclass(frozen=True)
class Form:
    isotropic: Part
    fibres: Part = Part()
    volumetric: tuple[str, ...] = ()
    branches: tuple[str, ...] = ()
    """Of its relaxation. In a fit, each is one more optional term."""

    @property
    def terms(self) -> tuple[str, ...]:
        return (*self.isotropic.terms, *self.fibres.terms, *self.volumetric, *self.branches)

    @property
    def softens(self) -> bool:
        return any(name.startswith("-") for name in self.isotropic.terms)

    @property
    def groups(self) -> list[int]:
        """For each term, the number of its group, or −1 for an optional one."""
        groups = (*self.isotropic.groups, *self.fibres.groups, self.volumetric)
        return [next((k for k, group in enumerate(groups) if name in group), -1) for name in self.terms]
