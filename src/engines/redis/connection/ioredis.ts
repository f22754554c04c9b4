// Connections through an application's ioredis or iovalkey client, for one server, Sentinel or a cluster.
//
// By default these clients send a command again when its reply was lost, which would apply a write twice. So the
// application's client is only a model: the store works on a duplicate that has every kind of resending turned off.
import { budgetsOf } from "../../budgets.js"
import { type Command, type Connection, type Dial, ping, type Replies, type Send } from "./protocol.js"

interface Options {
  readonly host?: string
  readonly port?: number
  readonly db?: number
  readonly keyPrefix?: string
  readonly redisOptions?: Options
}

/** What we use of a client. Only a single server's has `condition`, and only a cluster's the other optional members. */
export interface Ioredis {
  readonly status: string
  readonly options: Options
  readonly condition?: { readonly select?: number } | null
  readonly isCluster?: boolean
  readonly startupNodes?: ReadonlyArray<unknown>
  readonly nodes?: (role: "all" | "master") => ReadonlyArray<Ioredis>
  readonly duplicate: (...overrides: ReadonlyArray<object>) => Ioredis
  readonly connect: () => Promise<unknown>
  readonly disconnect: () => void
  readonly on: (event: "error", listener: (error: { readonly lastNodeError?: unknown }) => void) => unknown
  readonly call: (...command: Command) => Promise<unknown>
  readonly callBuffer: (...command: Command) => Promise<unknown>
}

const noResending = {
  autoResendUnfulfilledCommands: false,
  reconnectOnError: null,
  enableAutoPipelining: false,
  stringNumbers: false,
  lazyConnect: true,
  disconnectTimeout: 0
}

const duplicateSingle = (model: Ioredis): Ioredis =>
  model.duplicate({
    ...noResending,
    // The application may have chosen its database with `select`.
    db: model.condition?.select ?? model.options.db,
    role: "master",
    // After a failover the old primary may take writes for a while, and loses them. This hangs up when a Sentinel tells.
    failoverDetector: true,
    enableOfflineQueue: false,
    retryStrategy: null,
    sentinelRetryStrategy: null
  })

const duplicateCluster = (model: Ioredis, timeout: number): Ioredis => {
  // The nodes that the model started from may be gone by now, so those that it has found since are tried too.
  const found = (model.nodes?.("all") ?? []).map(({ options }) => ({ host: options.host, port: options.port }))
  return model.duplicate([...found, ...(model.startupNodes ?? [])], {
    ...noResending,
    redisOptions: { ...model.options.redisOptions, ...noResending },
    scaleReads: "master",
    retryDelayOnFailover: 0,
    retryDelayOnClusterDown: 0,
    clusterRetryStrategy: null,
    clusterNodeRetryStrategy: null,
    enableOfflineQueue: true,
    // The ready check would wait on a frozen node, and use up the time that there is to find another.
    enableReadyCheck: false,
    slotsRefreshTimeout: budgetsOf(timeout).redisNode
  })
}

/** Opens duplicates of a client. */
export const dialIoredis =
  (model: Ioredis, timeout: number, replies: Replies): Dial =>
  async (signal): Promise<Connection> => {
    const client = model.isCluster ? duplicateCluster(model, timeout) : duplicateSingle(model)
    signal.addEventListener("abort", () => client.disconnect())
    // Only an event says why `connect` failed. It even succeeds when the database could not be selected.
    let failure: unknown
    client.on("error", (error) => {
      failure ??= error.lastNodeError ?? error
    })
    await client.connect().catch((error: unknown) => {
      failure ??= error
    })
    if (failure !== undefined) throw failure

    // Older versions find a command's keys only by its name in lower case.
    const sendTo =
      (node: Ioredis): Send =>
      ([name, ...args]) =>
        replies === "bytes" ? node.callBuffer(name.toLowerCase(), ...args) : node.call(name.toLowerCase(), ...args)
    const connection: Connection = { send: sendTo(client), isOpen: () => client.status === "ready" }
    if (!client.isCluster) {
      await ping(connection.send)
      if (failure !== undefined) throw failure
      return connection
    }
    return { ...connection, primaries: async () => (client.nodes?.("master") ?? []).map(sendTo) }
  }
