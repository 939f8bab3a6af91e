import { spawn } from 'node:child_process';
import type { Context } from '../base/context.ts';
import { programPath } from '../base/programs.ts';

/** Opens a URL in `BROWSER`, or the desktop's own. Resolves to false if that fails, which may be much later or never. */
export function openInBrowser(url: string, env: Context['env']): Promise<boolean> {
  const [program = '', ...args] = env.BROWSER ? [env.BROWSER] : opener(env);
  return new Promise((resolve) => {
    // Detached, so that Ctrl-C here does not close the browser.
    const child = spawn(programPath(program, env), [...args, url], { env, stdio: 'ignore', detached: true });
    child.on('error', () => resolve(false)).on('exit', (code) => resolve(code === 0));
    child.unref();
  });
}

function opener(env: Context['env']): string[] {
  if (process.platform === 'darwin') return ['open'];
  // Not `start`, which needs cmd.exe and its quoting.
  const windows = ['rundll32', 'url.dll,FileProtocolHandler'];
  if (process.platform === 'win32') return windows;
  return env.WSL_DISTRO_NAME ? ['rundll32.exe', ...windows.slice(1)] : ['xdg-open'];
}
