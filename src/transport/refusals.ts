/** What hosts mean by the words of a refusal, whatever the protocol. */

/** The disk or the quota is full. */
export const FULL =
  /^E(NOSPC|DQUOT)$|quota|no space|disk (is )?full|not enough space|insufficient (storage|disk)|file too large/i;
