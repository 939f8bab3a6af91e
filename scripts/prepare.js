// npm runs this before packing, and when installing from Git, where with -g it leaves out the tools that the build needs.
import { installPackages, node } from './steps.js';

if (!process.env.ENMUSTER_INSTALLING) {
  installPackages();
  node('scripts/build.js');
}
