import { checkHost } from '../planning/check-host.ts';
import { arrivalsOf } from '../planning/delivery.ts';
import { canUnlock, prepareFileSwitch } from '../switching/file-switch.ts';
import { recoverFiles } from '../switching/recover.ts';
import { planRestore } from '../switching/restore.ts';
import { carryOut, dropOwnBackup, transactionFor } from '../switching/switch.ts';
import { newRecord } from '../transaction/record.ts';
import type { Layout } from './layout.ts';

/** The default: every file is staged in the private folder, and all go live in one burst of renames. */
export const renames: Layout = {
  readsSourceLate: false,
  check: checkHost,
  planWayBack: planRestore,
  recover: recoverFiles,

  async stage(session, delivery, fields) {
    const record = newRecord(delivery.state, fields, delivery.summary, delivery.findings.length > 0);
    const prepared = await prepareFileSwitch(session, delivery, record, arrivalsOf(delivery));
    return {
      async activate(state, { unlock } = {}) {
        const transaction = await transactionFor(session, state, prepared.backup, prepared.plan);
        const live = await carryOut(
          session,
          state,
          { ...transaction, unlock: unlock && canUnlock(prepared) },
          delivery,
        );
        await dropOwnBackup(session, prepared.backup);
        return live;
      },
    };
  },
};
