/** Who can use a file that we have just uploaded: its group, and what the host's umask has made of its mode. */
import { contentOf } from '../../base/content.ts';
import { EnmusterError } from '../../base/errors.ts';
import { parentOf } from '../../base/paths.ts';
import { groupFor, isHiddenFromVisitors, isReadByGroupAlone, nearestFolder } from '../../plan/groups.ts';
import { executable } from '../../plan/modes.ts';
import { statAll } from '../../remote/batches.ts';
import { hasModes, withSetgidOf } from '../../transport/posix-host.ts';
import type { Outcome, Step, Upload, Uploaded } from '../../transport/transport.ts';
import type { CheckedPlan } from '../planning/check-host.ts';
import type { Arrival } from '../planning/delivery.ts';
import type { Locked, Session } from '../transaction/session.ts';

interface Sent {
  readonly arrival: Arrival;
  readonly upload: Upload;
  readonly stat: Uploaded;
}

/** The mode that the host gives a new file, once a run has seen it. */
const defaultModes = new WeakMap<object, number | undefined>();
const warned = new WeakMap<object, Set<string>>();

/** Gives `folderMode` to the folders that these steps make. */
export function folderModeSteps(session: Session, steps: readonly Step[], seen: CheckedPlan['seen']): Step[] {
  const { transport, target } = session;
  const mode = hasModes(transport) ? target.folderMode : undefined;
  return steps.flatMap((step): Step[] => {
    if (step.op !== 'mkdir' || mode === undefined) return [];
    const above = nearestFolder(step.path, seen)?.stat;
    if (!above?.setgid || transport.capabilities.groups || (mode & 0o001) !== 0) {
      return [{ op: 'chmod', path: step.path, mode: withSetgidOf(above, mode), optional: true }];
    }
    // Without the bit, what is made in the folder would be shut to the group that the mode relies on.
    warnOnce(
      session,
      'setgid',
      `${step.path} keeps the mode that the host's umask gives it: "folderMode" would clear its setgid bit.`,
    );
    return [];
  });
}

/** Corrects groups and new executables. A file that would be lost to its group becomes a failure. */
export async function settleAccess(
  session: Locked,
  arrivals: readonly Arrival[],
  uploads: readonly Upload[],
  results: readonly Outcome<Uploaded>[],
): Promise<Outcome<Uploaded>[]> {
  const { transport, target } = session;
  if (!hasModes(transport) && arrivals.length > 0 && (target.fileMode ?? target.folderMode) !== undefined) {
    warnOnce(session, 'webdav', 'WebDAV can\'t set modes, so "fileMode" and "folderMode" are not applied.');
  }
  if (!hasModes(transport) || results.some((result) => result instanceof EnmusterError)) return [...results];
  const sent = await withAccess(
    session,
    arrivals.map((arrival, index) => ({ arrival, upload: uploads[index] as Upload, stat: results[index] as Uploaded })),
  );
  const byUmask = sent.filter(({ arrival }) => takesUmask(session, arrival));
  const inNewFolders = target.folderMode === undefined ? sent.filter(({ arrival }) => makesFolder(arrival)) : [];
  const mode = byUmask.length + inNewFolders.length > 0 ? await defaultMode(session, sent) : undefined;
  if (mode !== undefined) warnIfHidden(session, mode, byUmask, inNewFolders);

  const modeSteps = byUmask.flatMap(({ upload, stat }): Step[] =>
    mode === undefined ||
    upload.mode === undefined ||
    upload.mode === executable(mode) ||
    stat.refused?.includes('mode')
      ? []
      : [{ op: 'chmod', path: upload.path, mode: executable(mode) }],
  );
  const strays = new Map(
    sent.flatMap((file) => {
      const group = groupFor(file.arrival.occupant.stat, file.arrival.within?.stat);
      return group && (file.stat.group ?? group) !== group
        ? [[file, { op: 'chgrp', path: file.upload.path, group } as const]]
        : [];
    }),
  );
  const groupSteps = transport.capabilities.groups ? [...strays.values()] : [];
  const failed = new Set((await transport.apply([[...modeSteps, ...groupSteps]])).map(({ step }) => step));
  return sent.map((file) => {
    const step = strays.get(file);
    if (!step || (groupSteps.length > 0 && !failed.has(step))) return file.stat;
    const { path } = file.arrival;
    const problem = `${path} needs the group ${step.group}, which the host won't give the new copy`;
    if (!isReadByGroupAlone(file.upload.mode ?? file.stat.mode) || target.source.permissions === 'ignore') {
      session.context.detail(`${problem}.`);
      return file.stat;
    }
    const hint =
      'The web server may then be unable to read it. On the host, give its folder that group and the setgid bit ' +
      '(chmod g+s), or let everyone read the file. Or add it to "keep" or "exclude", or set "permissions": "ignore" to go ahead.';
    return new EnmusterError('upload', `${problem}.`, { path, hint });
  });
}

function takesUmask({ target }: Session, { after, occupant }: Arrival): boolean {
  return target.fileMode === undefined && typeof after.mode !== 'number' && occupant.stat?.kind !== 'file';
}

function makesFolder({ path, within, occupant }: Arrival): boolean {
  return !occupant.stat && within?.path !== parentOf(path);
}

/** Without MLST, FTP tells no mode or group after an upload. One file of each folder then speaks for the others. */
async function withAccess({ transport }: Session, sent: readonly Sent[]): Promise<Sent[]> {
  const samples = new Map<string, string>();
  for (const { upload, stat } of sent) {
    const folder = parentOf(upload.path);
    if (stat.mode === undefined && (upload.mode === undefined || !samples.has(folder)))
      samples.set(folder, upload.path);
  }
  const found = await statAll(transport, [...samples.values()], true);
  return sent.map((file) => {
    const path = samples.get(parentOf(file.upload.path));
    const sample = path === undefined ? undefined : found.get(path);
    const mode = file.stat.mode ?? (file.upload.mode === undefined ? sample?.mode : undefined);
    return sample ? { ...file, stat: { ...file.stat, mode, group: sample.group } } : file;
  });
}

/** Any new file that was sent without a mode shows it. If there is none, an empty one is made to see. */
async function defaultMode(session: Locked, sent: readonly Sent[]): Promise<number | undefined> {
  const { transport, site } = session;
  const sample = sent.find(({ upload, arrival }) => upload.mode === undefined && !arrival.occupant.stat);
  if (sample) defaultModes.set(transport, sample.stat.mode);
  if (!defaultModes.has(transport)) {
    const path = `${site.privateFolder.path}/stage/umask`;
    await transport.upload([{ path, content: contentOf('') }]);
    defaultModes.set(transport, (await transport.stat([path], true))[0]?.mode);
    await transport.apply([[{ op: 'remove', path, optional: true }]]);
  }
  return defaultModes.get(transport);
}

function warnIfHidden(session: Session, mode: number, byUmask: readonly Sent[], inNewFolders: readonly Sent[]): void {
  const isHidden = ({ arrival }: Sent) => isHiddenFromVisitors(mode, arrival.within?.stat);
  const [files, folders] = [byUmask.some(isHidden), inNewFolders.some(isHidden)];
  if (!files && !folders) return;
  const what = files
    ? `new files the mode 0${mode.toString(8)}`
    : `new folders the mode 0${executable(mode).toString(8)}`;
  warnOnce(
    session,
    'umask',
    `The host's umask gives ${what}, so visitors may get "403 Forbidden". Set "fileMode": "0644" and "folderMode": "0755". ` +
      'What is on the host already keeps its mode: change that there, with chmod or an FTP program.',
  );
}

function warnOnce({ transport, context }: Session, topic: string, message: string): void {
  const topics = warned.get(transport) ?? new Set<string>();
  if (!topics.has(topic)) context.warn(message);
  warned.set(transport, topics.add(topic));
}
