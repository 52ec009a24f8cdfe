"""The settings of a campaign: each [[plane]] is a PIV job, over the keys that all share."""

from typing import Annotated, Any

from thermopiv.errors import SettingError
from thermopiv.jobs.piv import settings as piv
from thermopiv.jobs.settings import Backend, Inputs, StoredJob
from thermopiv.settings import model, units
from thermopiv.settings.forms import Form, Typed
from thermopiv.settings.source import Source

# These decide the variables, their units and their signs.
_ALL_OR_NONE = ("dt", "scale", "bulk_velocity", "diameter", "y_up", "uncertainty", "ensemble")


def plane_path(name: str) -> str:
    """Of a plane's own result, from the campaign's."""
    return f"planes/{name}.zarr"


def _folder_name(name: Any, label: str) -> str:
    letters = name if isinstance(name, str) else ""
    if not letters[:1].isalnum() or not all(c.isalnum() or c in "._+- " for c in letters):
        raise SettingError(f"{label} is {name!r}; it names a folder, so use letters and digits.")
    return letters


class _PartOfRig(model.Table):
    """Kept as typed: a plane's table needs only the keys that differ from the shared one's."""

    def parse(self, value: Any, name: str, source: Source) -> Any:
        self.of.check_names(value, self.inside(value, name, source))
        return value

    def schema(self) -> dict[str, Any]:
        return super().schema() | {"required": []}


class _Shared(piv.PlaneSettings):
    rig: Annotated[Any, _PartOfRig(piv.PlaneSettings.forms()["rig"].help, piv.Rig)] = None

    def check(self) -> None:
        """Only a plane's keys and the shared ones together can be judged."""


class Plane(_Shared):
    inputs: Inputs
    position: Annotated[float, piv.Settings.forms()["position"]]
    name: Annotated[str | None, Form("Of its result.", unset="like z2mm", convert=_folder_name)] = (
        None
    )


class Sections(model.Settings):
    x: Annotated[Any, Typed("Where to cut across x: one length, or a list.", many=True)] = ()
    y: Annotated[Any, Typed("Likewise across y.", many=True)] = ()


class Settings(StoredJob, _Shared):
    backend: Backend = "auto"
    plane: Annotated[
        tuple[Plane, ...], model.Tables("One for each plane. It may repeat a shared key.", Plane)
    ] = ()
    sections: Annotated[Sections | None, model.Table("Cuts across the planes.", Sections)] = None

    def planes(self) -> dict[str, piv.Settings]:
        """By name, with ascending positions."""
        planes: dict[str, piv.Settings] = {}
        for entry in self.plane:
            # Not its place in the file, so that planes can be added and reordered later.
            name = entry.name or f"z{round(entry.position * 1e3, 6) + 0:.10g}mm"
            job = self._job(entry, name)
            for other, earlier in planes.items():
                fault = None
                if earlier.position == job.position:
                    fault = f"plane {other} has this position too"
                elif other.lower() == name.lower():
                    fault = f"an earlier plane is called {other} too"
                elif (earlier.inputs, earlier.roi) == (job.inputs, job.roi):
                    fault = f"plane {other} has these inputs too"
                if fault:
                    raise entry.source.error(f"{fault}. Give each its own.")
            planes[name] = job
        return dict(sorted(planes.items(), key=lambda item: item[1].position or 0))

    def cuts(self, scale: float | None) -> dict[str, list[float]]:
        """For "x" and "y", where to cut, in the result's units."""
        sections, unit = self.sections or Sections(), "m" if scale else "px"
        with sections.source.blamed():
            return {
                axis: sorted({units.in_result_unit(at, unit, "m", axis) for at in places})
                for axis, places in sections
                if places
            }

    def check(self) -> None:
        if not self.plane:
            raise SettingError("there is no [[plane]] table. Add one for each plane.")
        planes = self.planes()
        for key in _ALL_OR_NONE:
            names = {
                bool(getattr(job, key) or (key == "bulk_velocity" and job.rig)): name
                for name, job in planes.items()
            }
            if len(names) > 1:
                raise SettingError(
                    f"plane {names[True]} has {key} and plane {names[False]} has not, so they "
                    "cannot be stacked. Give it for every plane or for none."
                )

    def _job(self, entry: Plane, name: str) -> piv.Settings:
        # As typed, since a plane's preset must not lose to what the shared preset filled in.
        typed = {
            key: (one.source.spelt[key], value)
            for one in (self, entry)
            for key, value in one.source.typed.items()
            if key in piv.PlaneSettings.model_fields or key in ("inputs", "position")
        }
        keys = dict(typed.values()) | {"output": self.output / plane_path(name)}
        if self.rig or entry.rig:
            keys["rig"] = {**(self.rig or {}), **(entry.rig or {})}
        return piv.Settings.read(keys, entry.source).replace(backend=self.backend)
