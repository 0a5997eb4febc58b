// Which of a channel's settings go together. The server refuses those that would do nothing.

const MAX_ANTENNAS = 1024;
const MAX_PATHS = 2 ** 20; // devices times antennas, under power control
const DEFAULTS = {
  power_control: "threshold",
  fading_threshold: 0.3,
  antennas: 1,
  csi_error: 0,
  waveform: "vector",
  phase_error_deg: 0,
  frequency_offset: 0,
};

/** By setting: whether it has a use on this channel. */
export function uses({ fading, power_control, waveform }) {
  const [known, coherent] = [fading === "rayleigh", fading !== "noncoherent"];
  const bounded = known && power_control !== "threshold";
  return {
    power_control: known,
    fading_threshold: known && !bounded,
    antennas: bounded || !coherent,
    csi_error: known,
    waveform: coherent,
    phase_error_deg: coherent,
    frequency_offset: coherent && waveform === "mfsk",
  };
}

export const mostAntennas = ({ fading }, devices) =>
  fading === "rayleigh" ? Math.min(Math.floor(MAX_PATHS / devices), MAX_ANTENNAS) : MAX_ANTENNAS;

/** Return the channel with the defaults for what has no use, and within the limit on antennas. */
export function usable(channel, devices) {
  const found = { ...channel };
  for (const [key, used] of Object.entries(uses(channel))) {
    if (!used) found[key] = DEFAULTS[key];
  }
  found.antennas = Math.min(found.antennas, mostAntennas(found, devices));
  return found;
}
