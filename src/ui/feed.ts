import type { ServerResponse } from 'node:http';
import { sleep } from '../base/concurrency.ts';

const FRAME_MS = 80;
const FOLLOW_MS = 1000;
/** Looking at a large folder takes a while, so the pauses grow with it. */
const REST_FACTOR = 5;

interface Subject {
  /** JSON on one line. */
  state(project: string | undefined): string;
  follow(project: string | undefined): Promise<void>;
}

/** Sends each open page the state whenever it changes, as server-sent events, and follows what they show. */
export class Feed {
  private readonly pages = new Map<ServerResponse, { project?: string; sent?: string }>();
  private readonly followed = new Set<string | undefined>();
  private timer?: NodeJS.Timeout;

  constructor(private readonly subject: Subject) {}

  add(response: ServerResponse, project: string | undefined): void {
    this.pages.set(response, { project });
    response.on('close', () => this.pages.delete(response)).on('drain', () => this.changed());
    this.send();
    if (!this.followed.has(project)) void this.follow(project);
  }

  changed(): void {
    this.timer ??= setTimeout(() => this.send(), FRAME_MS);
  }

  private send(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    for (const [response, page] of this.pages) {
      // A page that is behind skips to the latest state when it has caught up.
      if (response.writableNeedDrain) continue;
      const state = this.subject.state(page.project);
      if (state !== page.sent) response.write(`data: ${state}\n\n`);
      page.sent = state;
    }
  }

  private async follow(project: string | undefined): Promise<void> {
    this.followed.add(project);
    while ([...this.pages.values()].some((page) => page.project === project)) {
      const started = performance.now();
      // A failure to look must not end the process, and a deploy with it.
      await this.subject.follow(project).catch(() => {});
      await sleep(Math.max(FOLLOW_MS, (performance.now() - started) * REST_FACTOR));
    }
    this.followed.delete(project);
  }
}
