// Sends each command to the primary that holds its key, over one healing link for each node of a Redis Cluster.
//
// node-redis has a cluster client, but it waits for ever on a node that accepts connections and never
// answers, so it does not find the replica that took over from a frozen primary.
import { Diagnosed } from "../../../driver/failure.js"
import { type Endpoint, nameOf } from "./redisUrl.js"
import type { Link } from "./link.js"
import { type Command, ignore, keyOf, makePacer, type Redis } from "./protocol.js"
import { isReply, messageOf } from "./redisErrors.js"

interface ClusterNode extends Endpoint {
  readonly link: Link
  /** When the cluster last named it, in a map or a redirection, by `performance.now()`. */
  namedAt: number
}

interface SlotRange {
  readonly first: number
  readonly last: number
  readonly primary: ClusterNode
}

type NodeReply = [host: string | Buffer | null, port: number]
type SlotsReply = Array<[first: number, last: number, primary: NodeReply, ...replicas: Array<NodeReply>]>

const maxRedirections = 8

/** The slot of a key: the CRC-16 (XMODEM) of its hash tag, or else of all of it, cut to 14 bits. */
export const slotOf = (key: string): number => {
  const tag = /^[^{]*\{([^}]+)\}/.exec(key)?.[1]
  let crc = 0
  for (const byte of Buffer.from(tag ?? key)) {
    crc ^= byte << 8
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x8000 ? 0x11021 : 0)
  }
  return crc & 0x3fff
}

/** Makes the client of a cluster, which asks `seeds` for the other nodes when it is first used. */
export const makeCluster = (
  seeds: ReadonlyArray<Endpoint>,
  linkTo: (node: Endpoint) => Link,
  timeout: number
): Redis => {
  const nodes = new Map<string, ClusterNode>()
  const pace = makePacer()
  let ranges: ReadonlyArray<SlotRange> = []
  let refreshing: Promise<void> | undefined
  let closed = false

  const nodeAt = ({ host, port }: Endpoint): ClusterNode => {
    const name = nameOf({ host, port })
    const node = nodes.get(name) ?? { host, port, link: linkTo({ host, port }), namedAt: 0 }
    if (closed) void node.link.close()
    nodes.set(name, node)
    node.namedAt = performance.now()
    return node
  }
  const seedNodes = seeds.map(nodeAt)

  /** A node that gives no host means the host that it was reached on itself. */
  const namedBy = (speaker: ClusterNode, [host, port]: NodeReply): ClusterNode =>
    nodeAt({ host: String(host ?? "") || speaker.host, port })

  const askForSlots = async (node: ClusterNode): Promise<ReadonlyArray<SlotRange>> => {
    const reply = (await node.link.send(["CLUSTER", "SLOTS"])) as SlotsReply
    if (reply.length === 0) {
      throw new Diagnosed({ cause: "The cluster has no slots", cure: "Create it with redis-cli --cluster create." })
    }
    return reply.map(([first, last, primary, ...replicas]) => {
      // Replicas are remembered, since one of them may be the only node left to ask.
      for (const replica of replicas) namedBy(node, replica)
      return { first, last, primary: namedBy(node, primary) }
    })
  }

  /** Runs after a new map. A node that is not in it is kept for one timeout, since a redirected command may be on its way. */
  const dropUnneeded = (): void => {
    const primaries = new Set(ranges.map(({ primary }) => primary))
    for (const [name, node] of nodes) {
      if (primaries.has(node)) continue
      node.link.disconnect()
      if (seedNodes.includes(node) || performance.now() - node.namedAt <= timeout) continue
      nodes.delete(name)
      void node.link.close()
    }
  }

  const loadSlots = async (): Promise<void> => {
    await pace()
    // Several nodes are asked at once, so that a frozen one delays nothing.
    const known = [...nodes.values()]
    const connected = known.filter(({ link }) => link.isOpen())
    const asked = connected.length >= 3 ? connected.slice(0, 3) : known
    ranges = await Promise.any(asked.map(askForSlots)).catch(({ errors }: AggregateError) => {
      throw errors.find(isReply) ?? errors[0]
    })
    dropUnneeded()
  }

  const refresh = (): Promise<void> => {
    refreshing ??= loadSlots().finally(() => {
      refreshing = undefined
    })
    return refreshing
  }

  const ownerOf = (slot: number): ClusterNode | undefined =>
    ranges.find(({ first, last }) => first <= slot && slot <= last)?.primary

  /** A primary that we have no good connection to may have been replaced, so the cluster is asked first. */
  const locate = async (key: string): Promise<ClusterNode> => {
    const slot = slotOf(key)
    if (!ownerOf(slot)?.link.isOpen()) await refresh()
    const owner = ownerOf(slot)
    if (owner !== undefined) return owner
    throw new Diagnosed({ cause: "No node holds this session's slot", cure: "Run redis-cli --cluster fix." })
  }

  // A redirection says that the command was not run, so following it sends no write twice.
  const send = async (command: Command, sendBy = performance.now() + timeout): Promise<unknown> => {
    let node = await locate(keyOf(command))
    for (let redirections = 0; ; redirections++) {
      try {
        return await node.link.send(command, sendBy)
      } catch (error) {
        const [, kind, host = "", port] = /^(MOVED|ASK) \d+ (.*):(\d+)$/.exec(messageOf(error)) ?? []
        if (kind === undefined || redirections === maxRedirections) throw error
        node = namedBy(node, [host, Number(port)])
        // A slot that is still on its way is served by its new node only straight after ASKING.
        if (kind === "ASK") node.link.send(["ASKING"], sendBy).catch(ignore)
        else refresh().catch(ignore)
      }
    }
  }

  return {
    ordered: false,
    send,
    primaries: async () => {
      await refresh()
      const primaries = new Set(ranges.map(({ primary }) => primary))
      const senders = await Promise.all([...primaries].map(({ link }) => link.primaries()))
      return senders.flat()
    },
    close: async () => {
      closed = true
      await Promise.all([...nodes.values()].map(({ link }) => link.close()))
    }
  }
}
