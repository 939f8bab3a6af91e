import type { Manifest, ManifestEntry } from './manifest.ts';
import type { Release } from './release.ts';

export interface Counts {
  readonly added: number;
  readonly updated: number;
  readonly deleted: number;
  readonly moved: number;
  readonly chmodded: number;
}

export type DeployKind = 'push' | 'catchup' | 'rollback' | 'repair' | 'clean';

/** Stands for the site as it was before the first deploy. */
export const BEGINNING = '0';

/** Files that only the host had. */
export interface HostFiles {
  readonly count: number;
  /** The first few. A folder ends in `/`. */
  readonly paths: readonly string[];
}

export interface DeployRecord {
  /** Counts up from 1. */
  readonly id: string;
  readonly kind: DeployKind;
  readonly time: string;
  readonly who: string;
  readonly commit?: string;
  readonly subject?: string;
  /** For a push or a catchup: marks of the project that it came from. */
  readonly origins?: readonly string[];
  readonly counts: Counts;
  /** The deploy that the site stood at before. */
  readonly parent: string;
  /** For a rollback: the deploy that it goes back to. */
  readonly restored?: string;
  /** Some files were left out, so the site's commit stayed `base`. */
  readonly partial?: boolean;
  readonly base?: string;
  /** Cut short during the switch. */
  readonly interrupted?: boolean;
  /** The folder with its journal and the files that it displaced. Absent if it touched no file. */
  readonly backup?: string;
  /** Those that went into it. */
  readonly hostFiles?: HostFiles;
  /** That folder has been given up. */
  readonly expired?: boolean;
  /** It wrote straight to the live files. */
  readonly inPlace?: boolean;
  /** With releases: the folder that is live after it. */
  readonly release?: string;
}

/** One path in a journal. */
export interface JournalEntry {
  readonly path: string;
  /** The manifest's entry, if the host had the file. */
  readonly before?: ManifestEntry;
  readonly after?: ManifestEntry;
  /** What goes into the backup: the file that we deployed, or something of the host's own. */
  readonly saved?: 'deployed' | 'host';
  /** Size and time of what is saved. */
  readonly found?: { readonly size: number; readonly mtime?: number };
}

/** What has changed since the closing steps last succeeded. */
export interface Backlog {
  readonly previousCommit?: string;
  readonly paths: readonly string[];
}

/** Recorded with the switch and struck off once done, so that a later push makes up for one that fails or is killed. */
export type OwedStep =
  | { readonly step: 'upgrade'; readonly path: string }
  | { readonly step: 'endMaintenance' | 'refresh' }
  | { readonly step: 'purge' | 'remoteAfter' | 'healthCheck'; readonly backlog: Backlog };

/** A deployed file that has left the source, and stays for pages that are still open. */
export interface Lingering {
  readonly path: string;
  /** ISO 8601, UTC. */
  readonly since: string;
  /** The first deploy that lacked it. */
  readonly leftAt: string;
}

/** One way of reaching a site's root. */
export interface SiteAddress {
  /** A digest of the service, host, account and path. */
  readonly key: string;
  /** The path as that route spells it. A receiver's URL has none. */
  readonly root?: string;
}

/** All that we remember about a site. */
export interface SiteState {
  /** The last commit that was deployed whole. */
  readonly commit?: string;
  readonly manifest: Manifest;
  /** Oldest first. */
  readonly history: readonly DeployRecord[];
  /** A switch has begun: the paths in its journal may hold the old file or the new one. */
  readonly pending?: DeployRecord;
  /** Folders that an interrupted switch may have left empty. */
  readonly sweep: readonly string[];
  /** The highest number that `revisionFile` has had. */
  readonly revision?: number;
  readonly upgradesDone: readonly string[];
  readonly lingering?: readonly Lingering[];
  /** Present only with releases: those that are kept, from the live one back. */
  readonly releases?: readonly Release[];
  /** With releases: the outermost paths that Git came to ignore, which each release hands on to the next. */
  readonly untracked?: readonly string[];
  readonly owed: readonly OwedStep[];
  /** Turned on by hand, so no deploy ends it. */
  readonly manualMaintenance?: boolean;
  /** The flag file that we put in place. */
  readonly maintenanceFile?: string;
  /** With a `stateDir` outside the root: the addresses that are known to lead to the site. */
  readonly addresses?: readonly SiteAddress[];
  readonly notes: Readonly<Record<string, string>>;
}

export const EMPTY_STATE: SiteState = {
  manifest: new Map(),
  history: [],
  sweep: [],
  upgradesDone: [],
  owed: [],
  notes: {},
};
