import type { DeployEvent, Phase } from '../../deploy/events.ts';
import { duration, grouped, size } from './format.ts';

type Amounts = Extract<DeployEvent, { type: 'progress' }>;

const RATE_WINDOW_MS = 5000;
const SAMPLE_MS = 250;

export const PHASE_NAMES: Readonly<Record<Phase, string>> = {
  connect: 'connecting',
  plan: 'planning',
  wait: 'waiting for the lock',
  stage: 'uploading',
  switch: 'switching',
  scripts: 'running scripts',
  health: "checking the site's health",
  compare: 'comparing',
  download: 'downloading',
};

/** How far one target has come. */
export class Progress {
  private amounts?: Amounts;
  private samples: { time: number; amounts: Amounts }[] = [];

  constructor(readonly phase: Phase) {}

  update(amounts: Amounts, time: number): void {
    this.amounts = amounts;
    const last = this.samples.at(-1);
    // A retry takes bytes back, which would make the rate negative.
    if (last && amounts.bytes < last.amounts.bytes) this.samples = [];
    if (time - (this.samples.at(-1)?.time ?? Number.NEGATIVE_INFINITY) >= SAMPLE_MS)
      this.samples.push({ time, amounts });
    while (this.samples[1] && time - this.samples[1].time > RATE_WINDOW_MS) this.samples.shift();
  }

  /** Leaves out details until it fits the width. */
  describe(time: number, width: number): string {
    const name = PHASE_NAMES[this.phase];
    const [start, now] = [this.samples[0], this.amounts];
    if (!start || !now || now.totalFiles === 0) return name;
    const seconds = (time - start.time) / 1000;
    const [bytes, files] = [now.bytes - start.amounts.bytes, now.files - start.amounts.files];
    const rate = seconds >= 0.5 && bytes > 0 ? `${size(bytes / seconds)}/s` : '';
    const left = rate
      ? (seconds * (now.totalBytes - now.bytes)) / bytes
      : (seconds * (now.totalFiles - now.files)) / files;
    const eta = seconds >= 0.5 && left > 0 && Number.isFinite(left) ? `${duration(Math.ceil(left))} left` : '';
    const counts = `${grouped(now.files)}/${grouped(now.totalFiles)} files`;
    const sizes = now.totalBytes > 0 ? `${size(now.bytes)}/${size(now.totalBytes)}` : '';
    const forms = [
      [`${name} ${counts}`, sizes, rate, eta],
      [counts, sizes, rate, eta],
      [counts, sizes, eta],
      [counts, eta],
    ].map((parts) => parts.filter(Boolean).join(', '));
    return forms.find((form) => form.length <= width) ?? counts;
  }
}
