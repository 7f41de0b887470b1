/** Seals and signs transactions, and hands them over for delivery or a dry run. */

import { CheckedDelivery } from "./checked-delivery.js";
import { Delivery, WriteOptions } from "./delivery.js";
import { assumed, withoutSignatures } from "./dryrun.js";
import { Proposal } from "./proposal.js";
import { Receipt } from "./records.js";
import { Session } from "./session.js";
import { Transaction } from "./transaction.js";
import { CallOptions } from "./transport.js";
import { inParallel } from "./turns.js";
import { mayAdd, Write } from "./write.js";

type Credentials = Record<string, string>;

export async function seal(session: Session, transactions: (Transaction | Proposal)[], options: CallOptions): Promise<void> {
  const sealings = transactions.flatMap((each) => (each instanceof Proposal ? [] : each.sealings));
  if (sealings.length === 0) return;
  const recipients = await session.directory.recipientsOf(session.readNow(options), sealings.flatMap(({ completed, readers }) => (completed ? [] : readers)));
  const [chain, account] = [await session.chainId(options), session.signer?.account ?? (await session.reader(options))];
  await inParallel(sealings, async (sealing) => {
    options.signal?.throwIfAborted();
    await sealing.complete(chain.toLowerCase(), account, recipients);
  });
}

/** One of many is left for its batch to sign, unless it has bodies. */
async function prepare(session: Session, transaction: Transaction | Proposal, isOneOfMany: boolean, options: CallOptions): Promise<Write> {
  if (transaction instanceof Proposal) {
    session.requirePrivacy();
    return new Write(transaction, transaction.toString(), transaction.account);
  }
  if (!session.signer) return new Write(transaction, transaction.toString());
  const [chain, proposal] = [await session.chainId(options), transaction.toProposal(session.signer.account)];
  if (isOneOfMany && proposal.bodies.length === 0) return new Write(transaction, proposal.payload, proposal.account, true);
  return new Write(transaction, (await session.signer.approve(chain, proposal)).toString(), proposal.account);
}

/** A replica gives the results of adds only to a caller that shows that it may read them. The write stands without them. */
const credentialsForResults = (session: Session, options: CallOptions): Promise<Credentials> => session.credentials(options, true).catch(() => ({}));

/** A client that signs shows a replica no token that it does not need. Results with a proof need none here. */
async function writeCredentials(session: Session, writes: Write[], options: CallOptions): Promise<Credentials> {
  if (!session.signer) return session.credentials(options);
  return !session.checker && writes.some((write) => write.adds) ? credentialsForResults(session, options) : {};
}

export async function deliver(session: Session, transactions: (Transaction | Proposal)[], isBatch: boolean, options: WriteOptions): Promise<Receipt[]> {
  let writes: Write[] = [];
  try {
    await seal(session, transactions, options);
    for (const transaction of transactions) writes.push(await prepare(session, transaction, transactions.length > 1, options));
  } catch (error) {
    // This call can send nothing, and must not hide an earlier one that may have committed.
    const isAborted = options.signal?.aborted;
    [writes, options] = [transactions.map((transaction) => new Write(transaction, "")), { ...options, timeout: 0 }];
    if (isAborted || !writes.some((write) => write.inDoubt)) throw error;
  }
  const headers = { "Content-Type": "application/json", ...(await writeCredentials(session, writes, options)) };
  const sender = { signing: session.signing, headers, chain: session.chain, findChain: () => session.chainId(options), readCredentials: () => session.credentials(options) };
  const [failover, { checker, signedReader }] = [session.failover(options), session];
  return (checker ? new CheckedDelivery(failover, sender, writes, isBatch, checker, signedReader) : new Delivery(failover, sender, writes, isBatch)).run(options);
}

/** Gives the body of a dry run, and its credentials. */
export async function trialOf(session: Session, transaction: Transaction | Proposal, options: CallOptions): Promise<[string, Credentials]> {
  const { signer } = session;
  let trial: Proposal;
  if (transaction instanceof Proposal) {
    session.requirePrivacy();
    const chain = await session.chainId(options);
    trial = await withoutSignatures(chain, transaction);
    if (signer && trial.signatures.some(({ key }) => key === signer.publicKey)) trial = await signer.approveDryRun(chain, trial);
  } else {
    await seal(session, [transaction], options);
    if (!signer) return [transaction.toString(), await session.credentials(options)];
    trial = await signer.approveDryRun(await session.chainId(options), transaction.toProposal(signer.account));
  }
  if (trial.signatures.some(({ signature }) => signature === assumed)) return [trial.toString(), await session.credentials(options, true)];
  return [trial.toString(), mayAdd(trial.payload) ? await credentialsForResults(session, options) : {}];
}
