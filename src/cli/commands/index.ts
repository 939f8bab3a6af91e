import type { Command } from '../command.ts';
import { help } from './help.ts';

/** Every command, under its heading in help. */
export const SECTIONS: Readonly<Record<string, readonly Command[]>> = {
  Deploy: [
    // push
  ],
  'Look and check': [
    // status
  ],
  'Bring files home': [
    // download, pull, snapshot
  ],
  Targets: [
    // add, remove, list, import
  ],
  'The PHP receiver': [
    // key, server
  ],
  'Your shell and Git': [help],
};

export const COMMANDS: readonly Command[] = Object.values(SECTIONS).flat();
