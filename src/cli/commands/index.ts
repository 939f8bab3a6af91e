import type { Command } from '../command.ts';
import { add } from './add.ts';
import { catchup } from './catchup.ts';
import { clean } from './clean.ts';
import { completion } from './completion.ts';
import { diff } from './diff.ts';
import { doctor } from './doctor.ts';
import { download } from './download.ts';
import { generate } from './generate.ts';
import { help } from './help.ts';
import { history } from './history.ts';
import { hooks } from './hooks.ts';
import { importCommand } from './import.ts';
import { init } from './init.ts';
import { key } from './key.ts';
import { list } from './list.ts';
import { log } from './log.ts';
import { maintenance } from './maintenance.ts';
import { pull } from './pull.ts';
import { push } from './push.ts';
import { remove } from './remove.ts';
import { rollback } from './rollback.ts';
import { scopes } from './scopes.ts';
import { serverInstall, serverPrint, serverUninstall } from './server.ts';
import { show } from './show.ts';
import { snapshot } from './snapshot.ts';
import { status } from './status.ts';
import { ui } from './ui.ts';
import { unlock } from './unlock.ts';
import { verify } from './verify.ts';

/** Every command, under its heading in help. */
export const SECTIONS: Readonly<Record<string, readonly Command[]>> = {
  Deploy: [push, ui, init, catchup, rollback, clean, maintenance, unlock],
  'Look and check': [status, history, show, log, diff, verify, doctor],
  'Bring files home': [download, pull, snapshot],
  Targets: [add, remove, list, importCommand, ...scopes],
  'The PHP receiver': [serverInstall, serverUninstall, serverPrint, key],
  'Your shell and Git': [...hooks, ...completion, help, generate],
};

export const COMMANDS: readonly Command[] = Object.values(SECTIONS).flat();
