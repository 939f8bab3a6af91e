/** What hosts mean by the words of a refusal, whatever the protocol. */

/** The disk or the quota is full. */
export const FULL =
  /^E(NOSPC|DQUOT)$|quota|no space|disk (is )?full|not enough space|insufficient (storage|disk)|file too large/i;

/** Another program has the file open, which on Windows bars renaming or removing it. */
export const IN_USE =
  /used by another process|sharing violation|\b(resource|file)( is)? (busy|in use|locked)\b|\bEBUSY\b/i;

/** A rename can't cross from one file system to another. */
export const CROSS_DEVICE = /\bEXDEV\b|cross-device|different disk drive/i;
