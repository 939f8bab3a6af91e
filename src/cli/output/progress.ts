import type { DeployEvent, Phase } from '../../deploy/events.ts';
import { duration, grouped, size } from './format.ts';
import { secondsFor } from './time-left.ts';

type Amounts = Extract<DeployEvent, { type: 'progress' }>;

const RATE_WINDOW_MS = 10_000;
const FEW_FILES = 50;
const WORTH_SAYING_SECONDS = 15;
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
  private wait?: { readonly reason: string; readonly until: number };

  constructor(readonly phase: Phase) {}

  pause(reason: string, until: number): void {
    this.wait = { reason, until };
  }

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
    if (this.wait && time < this.wait.until) {
      const brief = `${name}, waiting ${duration(Math.ceil((this.wait.until - time) / 1000))}`;
      const whole = `${brief}, as ${this.wait.reason}`;
      return whole.length <= width ? whole : brief;
    }
    const [start, now] = [this.samples[0], this.amounts];
    if (!start || !now || now.totalFiles === 0) return name;
    const seconds = (time - start.time) / 1000;
    const bytes = now.bytes - start.amounts.bytes;
    const rate = seconds >= 0.5 && bytes > 0 ? `${size(bytes / seconds)}/s` : '';
    const eta = seconds >= 0.5 ? this.timeLeft(now, time) : '';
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

  private timeLeft(now: Amounts, time: number): string {
    const stretches = this.samples.map(({ time: since, amounts }) => ({
      files: now.files - amounts.files,
      bytes: now.bytes - amounts.bytes,
      seconds: (time - since) / 1000,
    }));
    const left = { files: now.totalFiles - now.files, bytes: now.totalBytes - now.bytes };
    if (left.files <= FEW_FILES || now.files >= now.totalFiles / 10) {
      const seconds = secondsFor(left, stretches);
      return seconds > 0 ? `${duration(Math.max(1, Math.round(seconds)))} left` : '';
    }
    // The largest files go first, and say little of what a small one costs. Their bytes give only a lower limit.
    const least = secondsFor(
      left,
      stretches.map((stretch) => ({ ...stretch, files: 0 })),
    );
    return least >= WORTH_SAYING_SECONDS ? `over ${duration(Math.floor(least))} left` : '';
  }
}
