import { join, relative, resolve } from 'node:path';
import { literally } from '../compat/translation.ts';
import { configOf } from '../config/config.ts';
import { parseDocument } from '../config/document.ts';
import { setSettings } from '../config/edit.ts';
import { CONFIG_NAME } from '../config/index.ts';
import { variableFor, withoutPassword } from '../config/secrets.ts';
import { SettingLocation } from '../config/setting-location.ts';
import { parseAddress } from '../config/url.ts';
import { requireEmpty, snapshot } from '../deploy/downloading/snapshot.ts';
import type { Connection } from '../model/target.ts';
import { checkName } from '../project/add.ts';
import { askUser, tryTarget } from '../project/try-target.ts';
import type { Call } from './command.ts';
import { reportDownload } from './output/downloads.ts';
import { loginFlags } from './targets.ts';

function defaultFolder({ scheme, path, host }: Connection): string {
  const last = /^https?$/.test(scheme) ? undefined : path.split(/[\\/]/).findLast((name) => /[^.~]/.test(name));
  return last ?? (host.replaceAll(':', '-') || 'site');
}

export async function takeSnapshot(
  call: Call<Partial<Record<'name' | 'key' | 'hostKey' | 'certificate', string>>>,
): Promise<void> {
  const { context, options } = call;
  const { name = 'production', key, hostKey, certificate } = options;
  const [typed = '', named] = call.args;
  const { url, password } = withoutPassword(typed.trim());
  if (password) context.conceal(password);
  const { connection } = parseAddress(url, new SettingLocation(() => 'On the command line', context.cwd, context));
  const folder = resolve(context.cwd, named ?? defaultFolder(connection));
  await requireEmpty(folder);

  const config = configOf(parseDocument('', CONFIG_NAME), folder);
  checkName(name, config);
  const flags = await loginFlags(call, url);
  const settings: Record<string, unknown> = {
    connection: connection.scheme === 'file' ? literally(connection.path) : url,
    user: flags.settings.user ?? (await askUser(url, config, context)),
    ...flags.settings,
    ...literally({
      key: key === undefined || key.startsWith('~') ? key : resolve(context.cwd, key),
      hostKey,
      certificate,
    }),
  };
  const variable = variableFor(name);
  const login = { password: flags.password ?? password ?? (context.env[variable] || undefined) };
  // Until the folder exists, programs that look up a password must run somewhere else.
  const draft = { config: { ...config, folder: context.cwd }, name, settings, login };
  const tried = await tryTarget(call.watch(name), draft, options);
  const target = { ...tried, baseFolder: folder, source: { ...tried.source, baseFolder: folder, path: folder } };
  if (login.password !== undefined) settings.password = `\${${variable}:-}`;

  const writeConfig = () => setSettings(join(folder, CONFIG_NAME), name, settings);
  const result = await snapshot({ target, ...call.watch(name) }, { ...options, writeConfig });
  const next = [
    `The repository is in ${relative(context.cwd, folder) || 'this folder'}. Check it for passwords before you share it.`,
    ...(login.password === undefined ? [] : [`The password was not saved. Set ${variable}, or type it when asked.`]),
  ];
  reportDownload(call, result, 'download', result.dryRun ? [] : next.flatMap((text) => call.fold(text)));
}
