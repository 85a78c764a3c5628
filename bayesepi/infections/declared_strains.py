"""The strains of a declared model, each of which has infected compartments of its own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup

from bayesepi.core.errors import InputError, listing
from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.core.verdict import Check
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.renewal import RenewalState
from bayesepi.dynamics.compartmental.strain_renewal import ByStrain, StrainDay, StrainState
from bayesepi.dynamics.compartmental.strains import strains
from bayesepi.dynamics.solving.simulation import Competition
from bayesepi.infections.growth_rates import daily_mean
from bayesepi.infections.strains import Strains, realised_growth
from bayesepi.model.future import Future
from bayesepi.model.part import Context
from bayesepi.model.protocols import Latent

if TYPE_CHECKING:
    from bayesepi.infections.compartments import Compartments
    from bayesepi.model.joint import JointModel

_START_SD = 5.0


class DeclaredStrains(Strains):
    """The rates set the advantages. Only the shares at the start are inferred, unless given."""

    def bind(self, context: Context) -> Self:
        data, found = context.data, strains(context.infections.compartments)
        if (
            self.drift is not None
            or self.generation_time
            or self.escape
            or data.imported is not None
        ):
            raise InputError(
                "The compartments declare their strains, so their rates say how those differ. "
                "Leave out the strains' drift, generation_time and escape, and imported cases."
            )
        labels, typed = self.names_in(context) or (), self.typed(context)
        if len(labels) != len(found) or (typed and len(typed.names) != len(found)):
            raise InputError(
                f"The compartments have {len(found)} strains ({listing([own[0] for own in found])})"
                f", but the variants are {listing(typed.names if typed else labels)}. Give one of "
                "the strains' `names` for each, with “other” last for all the rest."
            )
        if typed and [name.casefold() for name in labels] != [n.casefold() for n in typed.names]:
            raise InputError("Among the strains' names, “other” must come last.")
        counts = np.zeros((len(data.dates), len(found), len(data.regions)))
        part = self.labelled(context, *((typed.names, typed.counts) if typed else (labels, counts)))
        if not context.infections.is_under_way(context):
            return part._with(declared=())
        against, regions = part.labels[part.first], {"region": data.regions}
        what = f"log odds against {against} at the start"
        others = {"variant": tuple(name for name in part.labels if name != against)}
        declared = [effect("variant_level", f"Mean {what}", others, _START_SD, headline=True)]
        if len(data.regions) > 1:
            spread, every = "variant_level_sd", {"strain": part.labels} | regions
            meaning = "Standard deviation between regions of a strain's log share at the start"
            declared += [
                Parameter(spread, meaning, Prior.of("HalfNormal", 2.0), if_weak=None),
                effect("regional_variant_level", f"A region's own {what}", every, spread),
            ]
        return part._with(declared=tuple(declared))

    def at_start(
        self, infections: "Compartments", values: Values, steady: NextGenerationMatrix
    ) -> NextGenerationMatrix:
        if not infections.seeding.inferred:
            return steady
        each, shares = self._each(infections, values), self._shares(values)[:, None]
        return steady._replace(
            occupancy=jnp.tensordot(each.occupancy, shares, (0, 0)),
            throughput=jnp.tensordot(each.throughput, shares, (0, 0)),
        )

    def competition(
        self, infections: "Compartments", values: Values, renewal: RenewalState
    ) -> Competition:
        count, model = len(self.labels), infections.compartments
        if infections.seeding.inferred:
            past = renewal.recent[:, None] * self._shares(values)[:, None]
        else:  # People who were placed count as infected on the day before the first.
            placed, nobody = infections.seeding.start(values), jnp.zeros_like(renewal.recent[0])
            own = [{*group} & {*model.infected_people} for group in strains(model)]
            people = [sum((placed.get(name, 0.0) for name in sorted(one)), nobody) for one in own]
            past = jnp.zeros((len(renewal.recent), count, *nobody.shape)).at[0].set(people)
        occupancy = self._each(infections, values).occupancy.T[..., None, None]
        kernels, reference = self.kernels(values, renewal.kernel), jnp.eye(count)[self.first]
        even = jnp.ones((infections.days, count, 1))
        days = StrainDay(even, even[..., 0] < 0, even[..., 0])
        return Competition(StrainState(kernels, past, past, reference, occupancy), days)

    def paths(self, infections: "Compartments", values: Values, latent: Latent) -> ByStrain:
        assert latent.by_strain is not None
        if latent.inputs.renewal is not None:
            return latent.by_strain
        infected = jnp.stack([latent.states[name] for name in infections.compartments.infected], 1)
        each = self._each(infections, values)
        weights = each.new.sum(axis=1) / each.reproduction_number[:, None]
        infectiousness = daily_mean(jnp.einsum("sc,dcar->dsar", weights, infected))
        return latent.by_strain._replace(infectiousness=infectiousness)

    def growth(self, values: Values, latent: Latent) -> Array:
        return realised_growth(latent, self.first)

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        return {}

    def describe(self) -> list[str]:
        sentence = Markup(
            "The compartments held {} strains. R0 and the generation time are those of the fittest."
        )
        start = " Their shares at the start were inferred." * bool(self.declared)
        return [sentence.format(len(self.labels)) + start]

    def checks(self, model: "JointModel", posterior: Any) -> Iterator[Check]:
        if (typed := self.typed(model.context)) and typed.note:
            yield Check("Variants", "pass", typed.note)

    def _each(self, infections: "Compartments", values: Values) -> NextGenerationMatrix:
        """Return the model linearised for each strain alone, stacked along a first axis."""
        each = [infections.history.steady(values, strain) for strain in range(len(self.labels))]
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *each)

    def _shares(self, values: Values) -> Array:
        return jax.nn.softmax(self._by_region(values, "variant_level"), axis=0)
