"""What the trials at one combination of the swept settings need."""

from dataclasses import dataclass, fields, replace

from admm_cms import Capture, Channel, Grid, System, Tolerance
from admm_cms.catalog import SCENES
from admm_cms.model.errors import require
from admm_cms.positioning.settings import UserSettings
from admm_cms.simulation.scenes.base import Scene, Split
from admm_cms.simulation.scenes.own import OwnScene
from admm_cms.simulation.trial import simulate_quietly
from cms_sweep.config.methods import Method
from cms_sweep.config.parts import Origin, Part
from cms_sweep.config.schema import Settings, asked_in, parse, parse_kind
from cms_sweep.config.tree import Tree


@dataclass(frozen=True)
class Setup:
    """All that a trial needs but its number and the value of its level."""

    level: str
    """`power_dbm` or `snr_db`."""
    seed: int
    system: System
    scene: Scene
    impairments: tuple[Part, ...]
    metrics: tuple[Part, ...]
    grid: Grid
    tolerance: Tolerance
    methods: dict[str, Method]
    """Those that run here."""
    user: UserSettings = UserSettings()
    asked: tuple[str, ...] = ()
    """The sections of the config that ask for a built-in metric."""

    @classmethod
    def from_config(
        cls, config: Tree, level: str, methods: list[str], origin: Origin, scenes: dict[str, Scene]
    ) -> "Setup":
        """Check a resolved config, and load what it names. `scenes` saves reading files twice."""
        settings = parse(Settings, config)
        if (described := repr(settings.scene)) not in scenes:
            scenes[described] = _scene(settings.scene, origin)
        return cls(
            level,
            settings.seed,
            settings.system,
            scenes[described],
            _parts("impairments", config, origin, ["capture", "rng"]),
            _parts("metrics", config, origin, ["estimate", "truth", "capture"]),
            settings.grid,
            settings.tolerance,
            {name: Method.from_config(name, settings, origin) for name in methods},
            settings.user,
            asked_in(config),
        )

    @property
    def draws_with_own_code(self) -> bool:
        """Whether a user's function has a part in the captures."""
        return isinstance(self.scene, OwnScene) or bool(self.impairments)

    def simulate(self, value: float, trial: int, split: Split = "test") -> tuple[Capture, Channel]:
        """The capture at this value of the level, with its noise variance, and the truth.

        The truth has the directions that the array tells apart, after any impairment.
        """
        capture, truth = simulate_quietly(
            self.system,
            self.scene,
            seed=self.seed,
            trial=trial,
            impairments=self.impairments,
            split=split,
            **{self.level: value},
        )
        return capture, truth.as_seen(capture)

    def as_seen(self, capture: Capture) -> Capture:
        """The capture as the estimators get it."""
        if self.system.known_noise:
            return capture
        return replace(
            capture, bands=tuple(replace(band, noise_var=None) for band in capture.bands)
        )

    @property
    def shared_parts(self) -> list[Part]:
        """The users' code that every method's results depend on."""
        parts = [*self.impairments, *self.metrics]
        if isinstance(self.scene, OwnScene) and isinstance(self.scene.draw_paths, Part):
            parts.append(self.scene.draw_paths)
        return parts

    @property
    def metric_keys(self) -> list[str]:
        """Where the config asks for the metrics that not every sweep has."""
        return [*(metric.key for metric in self.metrics), *self.asked]

    def code(self) -> dict[str, str]:
        """Hashes of `shared_parts`, and of the scene's path lists."""
        hashes = {part.key: part.code for part in self.shared_parts}
        if digest := self.scene.digest(self.system):
            hashes["scene.file"] = digest
        return hashes


def _scene(settings: Tree, origin: Origin) -> Scene:
    if "kind" in settings:
        require(
            "_target_" not in settings,
            f"scene._target_ and a scene of kind {settings['kind']} are both set: keep one",
        )
        return parse_kind(SCENES, settings, "scene").load()
    part = Part.from_definition("scene", settings, origin)
    # The keys that every scene has go to the function only if it has such a parameter.
    common = {field.name for field in fields(Scene)} - set(part.parameters().parameters)
    arguments = {key: value for key, value in part.arguments.items() if key not in common}
    part = replace(part, arguments=arguments)
    part.check_call(["system", "rng"])
    keys = {key: value for key, value in settings.items() if key in common}
    return parse(OwnScene, keys, "scene.", draw_paths=part)


def _parts(section: str, config: Tree, origin: Origin, inputs: list[str]) -> tuple[Part, ...]:
    """A section's parts, in the order of the config. Null turns one off."""
    parts = []
    for name, definition in config[section].items():
        if definition is not None:
            parts.append(Part.from_definition(f"{section}.{name}", definition, origin))
            parts[-1].check_call(inputs)
    return tuple(parts)
