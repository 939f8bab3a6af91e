/** What can keep a receiver from answering. */
import { EnmusterError } from '../../base/errors.ts';
import { nameOf } from '../../base/paths.ts';

/** Whether the web server or PHP takes settings from this file. */
export function isServerConfig(path: string): boolean {
  return /^(\.htaccess|\.user\.ini|php\.ini|web\.config)$/i.test(nameOf(path));
}

/** A script was not started, as only the receiver could run it. */
export class ReceiverDown extends EnmusterError {
  constructor(cause?: EnmusterError) {
    super('script', 'Only the receiver can run scripts on this host, and it does not answer.', {
      reply: cause?.details.reply ?? cause?.message,
      hint: 'The next push runs them. If a deployed .htaccess shuts the receiver out, mend that and push.',
    });
  }
}

/** Whether these web server rules act on the maintenance flag, and make no exception for the receiver. */
export function shutsOutReceiver(rules: string, flag: string): boolean {
  const live = rules.replace(/^\s*#.*/gm, '').replaceAll('\\', '');
  return live.includes(nameOf(flag)) && !/enmuster/i.test(live);
}

export const LET_IT_IN = 'To let it in, put "RewriteCond %{REQUEST_URI} !/enmuster-" before the maintenance rule.';
