import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parse } from 'jsonc-parser';
import { expect } from 'vitest';
import { PASSWORD, USER } from '../servers/host.ts';
import { CLIENT_KEY } from '../servers/receiver.ts';
import { startCli } from '../support/cli.ts';
import { readTree, testRepo } from '../support/repo.ts';

const isOwn = (path) => /(^|\/)(\.enmuster|enmuster-[0-9a-f]{32}\.php)/.test(path);

/** A site's files, without the state and the receiver. */
export const filesIn = (root) => Object.fromEntries(Object.entries(readTree(root)).filter(([path]) => !isOwn(path)));

/**
 * A repository for the built command, whose target `site` has a login to a new folder in the host's home, which `web`
 * serves. `login` is `{scheme, port, hostKey?}`, and `settings` is given the folder's URL.
 */
export function webSite(host, web, login, { files, settings = () => ({}) }) {
  const name = `s${randomBytes(4).toString('hex')}`;
  const repo = testRepo({ ...files, '.gitignore': '.enmuster.env' });
  const configFile = join(repo.folder, '.enmuster.env');
  const url = `http://127.0.0.1:${web.http}/${name}/`;
  const root = join(host.home, name);
  const connection = `${login.scheme}://${USER}@127.0.0.1:${login.port}/${name}`;
  const config = () => parse(fs.readFileSync(configFile, 'utf8'));
  const configure = (targets) => fs.writeFileSync(configFile, JSON.stringify(targets));
  configure({ site: { connection, password: '${PASSWORD}', hostKey: login.hostKey, ...settings(url) } });
  const start = (line, { env, command } = {}) =>
    startCli([...line.split(' '), '--json'], {
      cwd: repo.folder,
      env: { ...repo.env, PASSWORD, ENMUSTER_KEY: CLIENT_KEY.privatePem, ...env },
      command,
    });
  /** Expects this exit code. Returns the result or the error, with the warnings as one text. */
  async function run(line, code = 0, options = {}) {
    const { code: actual, json, stdout, stderr } = await start(line, options).done;
    expect(actual, `${line}: ${stdout}${stderr}`).toBe(code);
    return { ...(json.errors[0] ?? json.results[0]), warnings: json.warnings.map(({ message }) => message).join('\n') };
  }
  return {
    ...{ name, repo, root, url, connection, config, configure, start, run },
    set: (more) => configure({ ...config(), site: { ...config().site, ...more } }),
    install: (options) => run(`server install site --url ${url}`, 0, options),
    /** What a visitor gets: the page, or the status if that is not 200. */
    async visit(path = '') {
      const reply = await fetch(url + path);
      const page = await reply.text();
      return reply.status === 200 ? page : reply.status;
    },
    /** `doctor`'s checks, by name. */
    async doctor(code = 0, target = 'site') {
      const { checks } = await run(`doctor ${target}`, code);
      return Object.fromEntries(checks.map((check) => [check.name, check]));
    },
  };
}
