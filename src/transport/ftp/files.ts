import { setMaxListeners } from 'node:events';
import { inBackground, mapLimit } from '../../base/concurrency.ts';
import { asEnmusterError, EnmusterError, isTransient, throwIfAborted } from '../../base/errors.ts';
import { isWithin } from '../../base/paths.ts';
import type { Download, Outcome, Upload, Uploaded } from '../transport.ts';
import { chmodCommand, setTimeCommands } from './attributes.ts';
import type { Client } from './client.ts';
import type { Control } from './control.ts';
import { factsIn, lookUp, timeIn } from './lookup.ts';
import { broken, fitsAbsence, refusal } from './refusals.ts';
import { isDone, type Reply, sizeIn } from './replies.ts';
import { Refused, withTransfer } from './transfer.ts';

const LONG_UPLOAD_BYTES = 1024 * 1024;
/** Sizes aren't known ahead of a download, so a batch of this many counts as long. */
const LONG_DOWNLOAD_FILES = 4;
/** File systems of the FAT family keep only even seconds. */
const TIME_TOLERANCE = 2;

export async function upload(
  client: Client,
  files: readonly Upload[],
  signal?: AbortSignal,
): Promise<Outcome<Uploaded>[]> {
  // A large file that starts last would finish alone.
  const order = files.map((file, index) => ({ file, index })).sort((a, b) => b.file.content.size - a.file.content.size);
  const isLong = ({ file }: (typeof order)[number]) => file.content.size > LONG_UPLOAD_BYTES;
  const sorted = await transferEach(client, order, isLong, signal, (control, { file }) =>
    store(client, control, file, signal),
  );
  const outcomes = new Array<Outcome<Uploaded>>(files.length);
  for (const [place, { index }] of order.entries()) outcomes[index] = sorted[place] as Outcome<Uploaded>;
  return outcomes;
}

export async function download(
  client: Client,
  files: readonly Download[],
  signal?: AbortSignal,
): Promise<Outcome<boolean>[]> {
  const isLong = () => files.length >= LONG_DOWNLOAD_FILES;
  const fetchAll = (batch: readonly Download[]) =>
    transferEach(client, batch, isLong, signal, (control, file) => retrieve(client, control, file, signal));
  const tries = await fetchAll(files);
  const outcomes = new Map<Download, Outcome<boolean> | Refused>(
    files.map((file, index) => [file, tries[index] ?? false]),
  );

  const missed = files.filter((file, index) => {
    const outcome = tries[index];
    return outcome instanceof Refused && fitsAbsence(outcome.reply, client.at(file.path));
  });
  const found = await lookUp(
    client,
    missed.map(({ path }) => path),
  );
  const present = missed.filter((file, index) => {
    const there = found[index];
    if (!there || there instanceof EnmusterError) outcomes.set(file, there ?? false);
    return there && !(there instanceof EnmusterError);
  });
  // Another deployer may have been between the two renames that replace it.
  for (const [index, outcome] of (await fetchAll(present)).entries()) outcomes.set(present[index] as Download, outcome);

  return files.map((file) => {
    const outcome = outcomes.get(file) as Outcome<boolean> | Refused;
    return outcome instanceof Refused ? refusal('download', 'download', file.path, outcome.reply) : outcome;
  });
}

/** Gives each item a connection. Once the disk is full or the host is lost, the rest fail the same way untried. */
async function transferEach<T, R>(
  { pool, width }: Client,
  items: readonly T[],
  isLong: (item: T) => boolean,
  signal: AbortSignal | undefined,
  work: (control: Control, item: T) => Promise<R>,
): Promise<Outcome<R>[]> {
  if (signal) setMaxListeners(0, signal);
  let stop: EnmusterError | undefined;
  let brokenInARow = 0;
  const attempt = async (control: Control, item: T): Promise<Outcome<R>> => {
    try {
      if (stop) return stop;
      const result = await work(control, item);
      brokenInARow = 0;
      return result;
    } catch (cause) {
      throwIfAborted(signal);
      const error = asEnmusterError(cause);
      const { reason } = error.details;
      if (reason === 'full' || reason === 'identity' || (isTransient(error) && ++brokenInARow > 2 * width))
        stop = error;
      return error;
    }
  };
  const outcomes = await mapLimit(items, width, async (item) => {
    if (stop) return stop;
    return pool
      .use({ long: isLong(item), signal }, (control) => attempt(control, item))
      .catch((error) => {
        if (!isTransient(error)) throw error;
        stop = error;
        return error;
      });
  });
  throwIfAborted(signal);
  return outcomes;
}

/** Goes on from the offset by REST, else by APPE, else sends the whole file. */
async function store(client: Client, control: Control, file: Upload, signal?: AbortSignal): Promise<Uploaded> {
  // ftp-srv accepts REST without offering it, and then fills the file up to the offset with zeros.
  const resuming = client.server.features.has('REST') ? (['REST', 'APPE'] as const) : (['APPE'] as const);
  const ways = [...(file.offset ? resuming : []), 'STOR' as const];
  let refused: Reply | undefined;
  for (const way of ways) {
    try {
      return await storeBy(client, control, file, way, signal);
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      refused = error.reply;
      if (error.begun || refused.code === 552 || refused.code === 452) break;
    }
  }
  throw refusal('upload', 'upload', file.path, refused as Reply);
}

async function storeBy(
  client: Client,
  control: Control,
  { path, content, offset, mode, mtime }: Upload,
  way: 'REST' | 'APPE' | 'STOR',
  signal?: AbortSignal,
): Promise<Uploaded> {
  const { server } = client;
  const whole = client.at(path);
  const setMode = mode === undefined ? [] : [chmodCommand(server, whole, mode)];
  const setTime = mtime === undefined ? [] : setTimeCommands(server, whole, mtime);
  const check = server.features.has('MLST') ? [`SIZE ${whole}`, `MLST ${whole}`] : [`SIZE ${whole}`, `MDTM ${whole}`];
  const start = way === 'STOR' ? 0 : offset;

  // Reading starts first, so that content which can't be had leaves the host's file alone.
  let reading = startReading(content.open(start));
  const ready = async () => {
    if (reading.used) reading = startReading(content.open(start));
    await reading.first;
    // Never in one burst with STOR, which after a refused REST would put the tail at the start of the file.
    const reply = way === 'REST' ? await control.send(`REST ${start}`) : undefined;
    if (reply && reply.code !== 350) throw new Refused(reply);
  };
  const command = `${way === 'APPE' ? 'APPE' : 'STOR'} ${whole}`;
  const changes = [...setMode, ...setTime];
  // On a staged file that can still be written, they do no harm even if the upload fails.
  const isHarmless = isWithin(path, server.target.stateDir) && ((mode ?? 0o200) & 0o200) !== 0;
  const request = {
    command,
    ready,
    after: [...changes, ...check],
    afterWrites: changes.length > 0 && !isHarmless,
    signal,
  };
  let replies: Reply[];
  try {
    replies = await withTransfer(server, control, request, (transfer) => transfer.send(reading.chunks));
  } catch (error) {
    // ProFTPD keeps the offset for the next transfer.
    if (way === 'REST' && !control.failure) await control.send('REST 0');
    throw error;
  } finally {
    await reading.stop();
  }

  const [sized, dated] = replies.slice(changes.length) as [Reply, Reply];
  const facts = factsIn(dated);
  const size = sizeIn(sized) ?? facts?.size;
  const passing = [sized, dated].find(({ code }) => code >= 400 && code < 500);
  if (passing || (size === undefined && fitsAbsence(sized, whole)))
    throw refusal('upload', 'find the uploaded file', path, passing ?? sized);
  const reported = facts?.mtime ?? timeIn(dated);
  const timeIsSet =
    reported === undefined
      ? replies.slice(setMode.length, changes.length).some(isDone)
      : Math.abs(reported - (mtime ?? 0)) <= TIME_TOLERANCE;
  const refused: ('mode' | 'mtime')[] = [];
  if (mode !== undefined && !isDone(replies[0])) refused.push('mode');
  if (mtime !== undefined && !timeIsSet) refused.push('mtime');
  return { kind: 'file', size: size ?? content.size, mtime: reported, mode: facts?.mode, group: facts?.group, refused };
}

function startReading(source: AsyncIterable<Buffer>) {
  const iterator = source[Symbol.asyncIterator]();
  const first = inBackground(iterator.next());
  const stop = async () => {
    await iterator.return?.().catch(() => {});
  };
  async function* all(): AsyncIterable<Buffer> {
    reading.used = true;
    try {
      for (let next = await first; !next.done; next = await iterator.next()) yield next.value;
    } finally {
      await stop();
    }
  }
  const reading = { first, stop, used: false, chunks: all() };
  return reading;
}

async function retrieve(
  client: Client,
  control: Control,
  file: Download,
  signal?: AbortSignal,
): Promise<true | Refused> {
  const { server } = client;
  const whole = client.at(file.path);
  let sized: Promise<Reply> | undefined;
  const ready = async () => {
    sized = control.send(`SIZE ${whole}`);
    if (!server.pipelining) await sized;
  };
  try {
    return await withTransfer(server, control, { command: `RETR ${whole}`, ready, signal }, async (transfer) => {
      await transfer.accepted();
      async function* chunks(): AsyncIterable<Buffer> {
        let received = 0;
        try {
          for await (const chunk of transfer.receive()) {
            received += chunk.length;
            yield chunk;
          }
        } catch (error) {
          if (!(error instanceof Refused)) throw error;
          throw refusal('download', 'download', file.path, error.reply);
        }
        const size = sizeIn(await sized) ?? 0;
        if (received < size) {
          throw broken(`Only ${received} of the ${size} bytes of ${file.path} arrived.`);
        }
      }
      await file.consume(chunks());
      return true as const;
    });
  } catch (error) {
    if (error instanceof Refused) return error;
    throw isTransient(error) && error.kind === 'connect' ? error.with({ path: file.path }, 'download') : error;
  }
}
