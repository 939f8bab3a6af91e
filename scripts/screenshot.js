// Rewrites docs/window.png from the sample site. It needs Chromium: /usr/bin/chromium, or the one named by CHROMIUM.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { chromium } from 'playwright-core';
import { sampleForWindow } from './sample-site.js';
import { ROOT } from './steps.js';

// The history names whoever deployed, which must not be the person who makes the picture.
const asDemo = "import os from'node:os';os.hostname=()=>'laptop';os.userInfo=()=>({username:'demo'})";
process.env.NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(asDemo)}`;
const { folder, cwd, command, own } = sampleForWindow();
const env = { ...process.env, ...own, HOME: folder };
const server = spawn(process.execPath, [command, 'ui', '--no-open', '-q'], {
  cwd,
  env,
  stdio: ['ignore', 'pipe', 'ignore'],
});
process.on('exit', () => server.kill());
const [url] = await once(createInterface(server.stdout), 'line');

const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium' });
const page = await browser.newPage({ viewport: { width: 1180, height: 800 }, deviceScaleFactor: 1.5 });
await page.goto(url);
await page.getByText('Open from 6').waitFor();
await page.getByText('Not armed: production').waitFor();
await page.screenshot({ path: join(ROOT, 'docs/window.png') });
await browser.close();
process.exit(0);
