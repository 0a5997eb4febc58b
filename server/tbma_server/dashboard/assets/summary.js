// Finding a setting's measurements in the network's summary.

/** The items that differ from `setting` in their SNR at most. */
export function itemsLike(summary, { detector, channel }) {
  const sameChannel = (other) => Object.keys(channel).every((key) => channel[key] === other[key]);
  return (summary?.items ?? []).filter((item) =>
    item.detector === detector && sameChannel(item.channel)
  );
}

/** The item of exactly this setting, if a round has run under it. */
export const itemOf = (summary, setting) =>
  itemsLike(summary, setting).find(({ snr_db }) => snr_db === setting.snr_db);
