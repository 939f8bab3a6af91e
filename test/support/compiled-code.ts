import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { tempFolder } from './context.ts';

/** Variables that make the command note which of its files V8 took as compiled code. `taken` is of the last run. */
export function watchCompiledCode() {
  const [probe, log] = ['probe.cjs', 'log'].map((name) => join(tempFolder(), name));
  const source = `const vm = require('node:vm'), taken = [];
    vm.Script = class extends vm.Script {
      constructor(code, options) {
        super(code, options);
        if (this.cachedDataRejected === false) taken.push(options.filename);
      }
    };
    process.on('exit', () => require('node:fs').writeFileSync(${JSON.stringify(log)}, JSON.stringify(taken)));`;
  writeFileSync(probe, source);
  return {
    env: { NODE_OPTIONS: `--require ${JSON.stringify(probe)}` },
    taken: () => JSON.parse(readFileSync(log, 'utf8')).map((file) => basename(file, '.cjs')),
  };
}
