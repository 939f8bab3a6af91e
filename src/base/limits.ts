const MB = 1024 * 1024;

/** Bounds on what we read, far above real use. docs/safety.md lists them. */
export const LIMITS = {
  configBytes: 1 * MB,
  /** One state file, once decompressed. */
  stateBytes: 256 * MB,
  /** Entries in one folder's listing. */
  listingEntries: 500_000,
  /** The raw text of one folder's listing. */
  listingBytes: 256 * MB,
  folderDepth: 100,
  /** An archive source, once unpacked. */
  archiveBytes: 16 * 1024 * MB,
  archiveEntries: 1_000_000,
} as const;
