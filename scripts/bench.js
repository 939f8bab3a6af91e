// Installs the packages, and hands over to the benchmark with its arguments.
import { installPackages } from './steps.js';

installPackages();
await import('../test/bench/run.js');
