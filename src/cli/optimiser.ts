/** V8 optimises for long runs. In a push of a few seconds that takes a core from the upload, and comes too late to help. */
import type { Job } from '../deploy/options.ts';

type Flag = readonly [name: string, usual: number, raised: number];

const MANY_FILES = 500;
/** How hot code must be to be optimised, by V8's version. It complains of a flag that it doesn't know. */
const THRESHOLDS: Record<number, { readonly script?: Flag; readonly wasm: Flag }> = {
  11: { script: ['interrupt-budget', 67_584, 2_700_000], wasm: ['wasm-tiering-budget', 1_800_000, 2e9] },
  12: { script: ['invocation-count-for-turbofan', 3000, 60_000], wasm: ['wasm-tiering-budget', 13_000_000, 2e9] },
  // These wait longer by themselves.
  13: { wasm: ['wasm-tiering-budget', 13_000_000, 2e9] },
  14: { wasm: ['wasm-tiering-budget', 13_000_000, 2e9] },
};
const { script: SCRIPT, wasm: WASM } = THRESHOLDS[Number.parseInt(process.versions.v8, 10)] ?? {};

/** Returns the way back. Until that is taken, V8 refuses all compiled code that was saved, Node's own too. */
function raise([name, usual, raised]: Flag): () => void {
  const { setFlagsFromString } = process.getBuiltinModule('node:v8');
  setFlagsFromString(`--${name}=${raised}`);
  return () => setFlagsFromString(`--${name}=${usual}`);
}

/** Makes a large plan raise the bar for the rest of the run. */
export function sparingTheOptimiser(job: Job): Job {
  return {
    ...job,
    emit(event) {
      const isLarge = event.type === 'plan' && event.changes.length >= MANY_FILES;
      // It is lowered again before start.ts saves the compiled code.
      if (isLarge && SCRIPT) process.prependOnceListener('exit', raise(SCRIPT));
      job.emit?.(event);
    },
  };
}

/** undici's HTTP parser is WebAssembly, on which V8 would spend 0.2 s after the first reply. */
export function leaveWebAssemblyPlain(): void {
  const { WebAssembly } = globalThis as { WebAssembly?: { Module: new (bytes: unknown) => object } };
  if (!WASM || !WebAssembly) return;
  WebAssembly.Module = new Proxy(WebAssembly.Module, {
    construct(Module, [bytes]) {
      const lower = raise(WASM);
      try {
        return new Module(bytes);
      } finally {
        lower();
      }
    },
  });
}
