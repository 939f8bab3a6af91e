import type { ChangeSummary } from './results.ts';

export type Phase = 'connect' | 'plan' | 'wait' | 'stage' | 'switch' | 'scripts' | 'health' | 'compare' | 'download';

export type DeployEvent =
  | { readonly type: 'phase'; readonly phase: Phase }
  /** What is about to be done. Sent again if the work has to be planned anew. */
  | { readonly type: 'plan'; readonly changes: readonly ChangeSummary[]; readonly bytes: number }
  /** Sent often: throttle the display. */
  | {
      readonly type: 'progress';
      readonly files: number;
      readonly totalFiles: number;
      readonly bytes: number;
      readonly totalBytes: number;
    }
  /** One line worth knowing that is no warning. */
  | { readonly type: 'note'; readonly message: string }
  /** Raw text from a hook or script, not split into lines. */
  | { readonly type: 'output'; readonly script: string; readonly text: string };
