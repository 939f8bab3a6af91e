import { EnmusterError } from '../base/errors.ts';
import { diagnose } from '../deploy/doctor.ts';
import { deployFiles } from '../deploy/preview/deploy-files.ts';
import { hostVersions, plannedVersions } from '../deploy/preview/versions.ts';
import { receiverScript } from '../deploy/receiver/script.ts';
import { rollback } from '../deploy/rollback.ts';
import { history } from '../deploy/status.ts';
import { verify } from '../deploy/verify.ts';
import { createClientKey, findClientKey } from '../transport/receiver/client-key.ts';
import { isAction } from './actions.ts';
import { differenceOf } from './difference.ts';
import { badRequest } from './input.ts';
import type { Projects } from './projects.ts';
import type { Calls, Input, Output } from './protocol.ts';
import type { Task } from './task.ts';
import { Visit } from './visit.ts';

/** `signal` aborts when the page stops waiting for the reply. */
export type Handlers = {
  [Name in keyof Calls]: (
    input: Input<Name>,
    signal: AbortSignal,
  ) => Promise<Output<Name> extends null ? unknown : Output<Name>>;
};

/** What the page can ask for. Each finds its project and target, and hands over to an operation. */
export function handlersFor(projects: Projects, changed: () => void): Handlers {
  const taskOf = ({ project, id }: { project: string; id: string }): Task => {
    const { task } = projects.get(project);
    if (task && task.id === id) return task;
    throw new EnmusterError('usage', 'That work is over, and its report is gone.');
  };
  return {
    addProject: async ({ folder }) => ({ id: (await projects.add(folder ?? '')).id }),
    forgetProject: async ({ project }) => projects.forget(projects.get(project)),
    refresh: async (input) => projects.get(input.project).refresh(input),

    async switchTarget(input) {
      const project = projects.get(input.project);
      const { name } = project.target(input.target);
      project.on = [...project.switchedOn().filter((other) => other !== name), ...(input.on ? [name] : [])];
      await projects.save(project);
    },

    async plan({ project, target }) {
      const { planId, commit, changes } = projects.get(project).target(target).plan();
      return { planId, commit, changes: changes.map(({ before: _, after: __, ...change }) => change) };
    },

    async plannedDifference({ project, target, path }, signal) {
      const { changes } = projects.get(project).target(target).plan();
      const change = changes.find((each) => each.path === path);
      if (!change) throw new EnmusterError('usage', 'That file is not in the plan.');
      return differenceOf(
        path,
        await projects.get(project).read(target, signal, (job) => plannedVersions(job, change)),
      );
    },

    hostDifference: async ({ project, target, path }, signal) =>
      differenceOf(path, await projects.get(project).read(target, signal, (job) => hostVersions(job, path))),

    history: async ({ project, target }, signal) => (await projects.get(project).read(target, signal, history)).deploys,

    deployFiles: async ({ project, target, id }, signal) =>
      projects.get(project).read(target, signal, (job) => deployFiles(job, id)),

    async rollbackPlan({ project, target, to }, signal) {
      // Edits on the host are met when it is done for real, where the person can see and settle them.
      const options = { to, dryRun: true, force: true };
      return (await projects.get(project).read(target, signal, (job) => rollback(job, options))).changes;
    },

    compare: async ({ project, target, checksum }, signal) =>
      projects.get(project).read(target, signal, (job) => verify(job, { checksum })),

    doctor: async ({ project, target }, signal) => projects.get(project).read(target, signal, diagnose),

    async publicKey({ project }, signal) {
      const visit = new Visit(projects.get(project).place, '', { signal });
      const { context } = visit;
      return {
        pem: (await visit.run(async () => (await findClientKey(context)) ?? createClientKey(context))).publicPem,
      };
    },

    serverFile: async () => ({ script: await receiverScript() }),

    async start({ project: id, action }) {
      if (!isAction(action)) throw badRequest();
      const project = projects.get(id);
      project.start(action);
      await projects.save(project);
    },

    async overwrite(input) {
      const { project, target } = input;
      const live = false;
      const { action } = taskOf(input);
      const again = action.kind === 'deploy' ? action.orders.find((order) => order.target === target) : undefined;
      if (action.kind === 'rollback') projects.get(project).start({ ...action, live, force: true });
      else if (action.kind === 'deploy' && again)
        projects.get(project).start({ ...action, orders: [{ ...again, live }], force: true });
      else throw badRequest();
    },

    taskFiles: async (input) => taskOf(input).parts.find(({ target }) => target === input.target)?.changes ?? [],
    cancel: async (input) => taskOf(input).cancel(),

    async dismiss(input) {
      if (!taskOf(input).running) projects.get(input.project).task = undefined;
      changed();
    },

    answer: async ({ project, id, answer }) => projects.get(project).place.questions.answer(id, answer),
  };
}
