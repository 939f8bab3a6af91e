// Reloads a page until it is stopped, and writes each answer on a line. Started by visitors.js.
import { writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';

for (;;) {
  const reply = await fetch(process.argv[2]).catch(() => undefined);
  const page = await reply?.text().catch(() => '');
  writeSync(1, `${JSON.stringify([reply?.status, page])}\n`);
  await delay(5);
}
