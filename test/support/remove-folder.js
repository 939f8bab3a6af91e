import { rm } from 'node:fs/promises';

/**
 * Removes a folder that a process which was just told to end may still write into.
 * Node's `rmSync` won't do: its retries don't list the folder again.
 */
export const removeFolder = (folder) => rm(folder, { recursive: true, force: true, maxRetries: 5 });
