import { join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, vi } from 'vitest';
import { findProgram, lacks } from '../servers/host.ts';
import { startCli } from '../support/cli.ts';
import { writeTree } from '../support/repo.ts';

export const PATIENCE = { timeout: 60_000 };
export const lacksChromium = () => lacks('chromium');

/** Writes a repository's config, which Git does not track. */
export function configure(repo, config) {
  writeTree(repo.folder, { '.git/info/exclude': '.enmuster.env', '.enmuster.env': JSON.stringify(config) });
}

/** Runs `git enmuster ui` in a repository. `call` posts as the page does, and `state` is the first update sent to one. */
export async function startWindow({ folder, env }, args = ['--no-open']) {
  const cli = startCli(['ui', ...args], { cwd: folder, env });
  await expect
    .poll(() => cli.output.stdout || (cli.child.exitCode !== null && cli.output.stderr), PATIENCE)
    .toMatch('\n');
  const [url] = cli.output.stdout.split('\n');
  const { origin } = new URL(url);
  const call = async (name, input) => {
    const reply = await fetch(`${url}api/${name}`, {
      method: 'POST',
      headers: { origin },
      body: JSON.stringify(input),
    });
    return { ok: reply.ok, body: await reply.json() };
  };
  const state = async () => {
    let text = '';
    for await (const chunk of (await fetch(`${url}events`)).body.pipeThrough(new TextDecoderStream())) {
      text += chunk;
      if (text.includes('\n\n')) return JSON.parse(text.slice('data: '.length, text.indexOf('\n\n')));
    }
  };
  /** The first project, once it passes `test`. */
  const projectWhen = (test) =>
    vi.waitUntil(async () => {
      const { project } = await state();
      return test(project) && project;
    }, PATIENCE);
  return { ...cli, url, origin, call, state, projectWhen };
}

/** One Chromium for a test file. The function that it returns opens the window on a repository. */
export function useBrowser() {
  let browser: Browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findProgram('chromium') });
  });
  afterAll(() => browser?.close());
  return async (repo) => {
    const window = await startWindow(repo);
    const context = await browser.newContext({ viewport: WIDE, permissions: ['clipboard-read', 'clipboard-write'] });
    context.setDefaultTimeout(PATIENCE.timeout);
    const faults = [];
    context.on('weberror', (error) => faults.push(error.error().stack));
    context.on('console', (message) => /Content Security|Trusted/.test(message.text()) && faults.push(message.text()));
    context.on(
      'request',
      (request) => /^http/.test(request.url()) && !request.url().startsWith(window.url) && faults.push(request.url()),
    );
    onTestFinished(async ({ task }) => {
      const [last] = context.pages().slice(-1);
      if (task.result?.state === 'fail' && last) console.error(await last.locator('body').innerText());
      await context.close();
      expect(faults).toEqual([]);
    });
    const newTab = async () => {
      const page = await context.newPage();
      await page.goto(window.url);
      return driver(page);
    };
    return { ...(await newTab()), window, newTab };
  };
}

const WIDE = { width: 1280, height: 820 };
const LOOKS = { dark: [WIDE, 'dark'], narrow: [{ width: 390, height: 820 }, 'light'], light: [WIDE, 'light'] };

/** Finds things by role and name, as a screen reader does. */
function driver(page) {
  const named = (role, name, within = page) => within.getByRole(role, { name, exact: typeof name === 'string' });
  const dialog = page.getByRole('dialog').last();
  const activity = named('region', 'Activity');
  const see = (text, within = page) => within.getByText(text).first().waitFor();
  return {
    page,
    dialog,
    activity,
    named,
    see,
    card: (name) =>
      named('list', 'Targets')
        .getByRole('listitem')
        .filter({ has: named('link', name) }),
    press: (name, within = page) => named('button', name, within).click(),
    openTab: (name) => named('tab', name).click(),
    /** The button is off while a plan is worked out, which may begin between Playwright's check and its click. */
    async deploy() {
      const button = named('button', 'Deploy');
      const noteClick = (element) =>
        element.addEventListener('click', () => (window.wasOff = element.ariaDisabled === 'true'), {
          capture: true,
          once: true,
        });
      do {
        await button.evaluate(noteClick);
        await button.click();
      } while (await page.evaluate(() => window.wasOff));
    },
    canDeploy: () => named('button', 'Deploy').isEnabled(),
    /** With SCREENSHOTS=FOLDER, saves this state in each look. */
    async shoot(name) {
      for (const [look, [size, colorScheme]] of process.env.SCREENSHOTS ? Object.entries(LOOKS) : []) {
        await page.setViewportSize(size);
        await page.emulateMedia({ colorScheme });
        await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${look}.png`), animations: 'disabled' });
      }
    },
  };
}
