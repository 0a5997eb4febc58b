"""From the clients to the receiver: their weights, their channel, and a fading that is held."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tbma._arguments.arrays import as_gains
from tbma._arguments.user_code import draw_gains, gains_warning
from tbma._common.arrays import Floats
from tbma.aggregation._options import Options
from tbma.aggregation._updates import as_scales
from tbma.channel import noise_std
from tbma.channel._effects import Impairments, impairments
from tbma.channel._policies import mixing_warning
from tbma.channel._settings import Channel, OwnCode

_JUDGED_GAINS = 1_000  # fewer draws can be far from their mean power by chance


class Uplink:
    """What all tensors of one update share. The K senders are the clients of a weight above 0."""

    def __init__(
        self,
        options: Options,
        clients: int,
        weights: ArrayLike | None,
        generator: np.random.Generator,
    ) -> None:
        self._options, self._clients, self.weights = options, clients, weights
        scales = as_scales(weights, clients)
        self.rows = slice(None) if scales.all() else np.flatnonzero(scales)
        """The senders' places among the clients."""
        self.scales = scales[self.rows]
        self.channel = _of_senders(options.channel, scales)
        self.channel.check_size(len(self.scales))
        self._gains = options.gains
        if not (options.gains is None or callable(options.gains)):
            self._gains = as_gains("gains", options.gains, (clients,))
        self.held: Impairments | None = None
        """Under one fading for the update: what the channel does in every round, (1, K)."""
        self.on_air: NDArray[np.bool_] | None = None
        """Then also, for each client, whether it is heard."""
        self.heard: Any = slice(None)
        """The senders whose function the result is meant to be: all, or those on the air."""
        self.rescaling = 1.0
        """What turns the plain mean of those who are heard into their weighted one."""
        std = noise_std(options.snr_db)
        if options.fading_per == "update":
            self._hold(std, generator)
        elif warning := mixing_warning(self.channel, len(self.scales), std):
            options.warn(warning)

    def _hold(self, std: float, generator: np.random.Generator) -> None:
        speaking = np.ones((1, len(self.scales)), dtype=bool)
        self._held_gains = self.new_gains(generator, speaking.shape)
        self.held = impairments(self.channel, speaking, std, generator)
        heard = speaking[0] if self.held.fading is None else self.held.fading.energies[0] > 0
        self.on_air = np.zeros(self._clients, dtype=bool)
        self.on_air[self.rows] = heard
        if heard.any():
            self.heard, self.rescaling = heard, float(1 / self.scales[heard].mean())

    def gains(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Return the amplitudes on arrival in the shape (R, K), or None without any."""
        if self.held is None or self._gains is None:
            return self.new_gains(generator, shape)
        return np.broadcast_to(self._held_gains, shape)

    def new_gains(self, generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        """Return such amplitudes for rounds that each have a draw of their own."""
        if self._gains is None:
            return None
        if callable(self._gains):
            of_all = shape[0], self._clients
            gains = draw_gains(self._gains, generator, of_all, broadcast=True)[:, self.rows]
        else:
            gains = np.broadcast_to(self._gains[self.rows], shape)
        if gains.size >= _JUDGED_GAINS or not callable(self._gains):
            warning = gains_warning(self._options.gains, float(np.mean(abs(gains) ** 2)))
            if warning and self._options.is_first("gains"):
                self._options.warn(warning)
        return gains


def _of_senders(channel: Channel, scales: Floats) -> Channel:
    """Let a user's fading draw for all clients, so that each keeps its own path loss."""
    fading: str | OwnCode = channel.fading
    if scales.all() or not isinstance(fading, OwnCode):
        return channel

    def draw(generator: np.random.Generator, shape: tuple[int, ...]) -> Any:
        of_all = shape[0], len(scales), shape[-1]
        return np.broadcast_to(fading.code(generator, of_all), of_all)[:, scales > 0]

    return channel.model_copy(update={"fading": OwnCode(fading.name, draw)})
