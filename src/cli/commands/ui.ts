import { once } from 'node:events';
import { EnmusterError } from '../../base/errors.ts';
import { defineCommand } from '../command.ts';

export const ui = defineCommand({
  name: 'ui',
  summary: 'Open the window: see the plan, and press Deploy',
  description: `Serves a page to this computer alone, and opens it in your browser, or in \`BROWSER\`. The first line on stdout
    is its address, which holds a token: whoever has it can deploy as you. It runs until Ctrl-C, which stops a deploy
    safely. Closing the tab stops nothing.`,
  options: {
    port: { type: 'number', value: 'N', describe: 'Listen on this port instead of any free one' },
    noOpen: { type: 'boolean', describe: "Print the address, and don't open a browser" },
  },
  examples: [['ui', 'Open the window on this project']],
  async run({ options, context, report, note, relay }) {
    const { port = 0, config } = options;
    if (!Number.isInteger(port) || port > 65_535) {
      throw new EnmusterError('usage', '--port takes a whole number up to 65535.');
    }
    const [{ openWindow }, { openInBrowser }] = await Promise.all([
      import('../../ui/server.ts'),
      import('../../ui/browser.ts'),
    ]);
    const { url, close } = await openWindow({ port, config }, context);
    // The JSON document comes at the end, which is too late to be of use.
    if (options.json) relay(Buffer.from(`${url}\n`));
    report({ url }, url);
    note('The window is open at that address. Press Ctrl-C to close it.');
    if (!options.noOpen) {
      void openInBrowser(url, context.env).then((opened) => {
        if (!opened) context.warn('Could not open a browser. Copy the address into one.');
      });
    }
    if (context.signal && !context.signal.aborted) await once(context.signal, 'abort');
    await close();
  },
});
