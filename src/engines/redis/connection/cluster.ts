// Sends each command to the primary that holds its key, over one healing link for each node of a Redis Cluster.
//
// node-redis has a cluster client, but it waits for ever on a node that accepts connections and never
// answers, so it does not find the replica that took over from a frozen primary.
import { Diagnosed } from "../../../driver/failure.js"
import { type Endpoint, nameOf } from "./redisUrl.js"
import type { Link } from "./link.js"
import { type Command, ignore, keyOf, makePacer, type Redis } from "./protocol.js"
import { isReply, messageOf } from "./redisErrors.js"

interface SlotRange {
  readonly first: number
  readonly last: number
  readonly primary: Link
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
  const links = new Map<string, Link>()
  const endpoints = new Map<Link, Endpoint>()
  const pace = makePacer()
  let ranges: ReadonlyArray<SlotRange> = []
  let refreshing: Promise<void> | undefined
  let closed = false

  const linkOf = (node: Endpoint): Link => {
    const known = links.get(nameOf(node))
    if (known !== undefined) return known
    const link = linkTo(node)
    if (closed) void link.close()
    links.set(nameOf(node), link)
    endpoints.set(link, node)
    return link
  }
  seeds.forEach(linkOf)

  /** A node that gives no host means the host that it was reached on itself. */
  const namedBy = (speaker: Link, [host, port]: NodeReply): Link => {
    const name = String(host ?? "") || endpoints.get(speaker)?.host
    return linkOf({ host: name ?? "", port })
  }

  const askForSlots = async (link: Link): Promise<ReadonlyArray<SlotRange>> => {
    const reply = (await link.send(["CLUSTER", "SLOTS"])) as SlotsReply
    if (reply.length === 0) {
      throw new Diagnosed({ cause: "The cluster has no slots", cure: "Create it with redis-cli --cluster create." })
    }
    return reply.map(([first, last, primary, ...replicas]) => {
      // Replicas are remembered, since one of them may be the only node left to ask.
      for (const replica of replicas) namedBy(link, replica)
      return { first, last, primary: namedBy(link, primary) }
    })
  }

  const loadSlots = async (): Promise<void> => {
    await pace()
    // Several nodes are asked at once, so that a frozen one delays nothing.
    const known = [...links.values()]
    const connected = known.filter((link) => link.isOpen())
    const asked = connected.length >= 3 ? connected.slice(0, 3) : known
    ranges = await Promise.any(asked.map(askForSlots)).catch(({ errors }: AggregateError) => {
      throw errors.find(isReply) ?? errors[0]
    })
    const primaries = new Set(ranges.map(({ primary }) => primary))
    for (const link of known) if (!primaries.has(link)) link.disconnect()
  }

  const refresh = (): Promise<void> => {
    refreshing ??= loadSlots().finally(() => {
      refreshing = undefined
    })
    return refreshing
  }

  const ownerOf = (slot: number): Link | undefined =>
    ranges.find(({ first, last }) => first <= slot && slot <= last)?.primary

  /** A primary that we have no good connection to may have been replaced, so the cluster is asked first. */
  const locate = async (key: string): Promise<Link> => {
    const slot = slotOf(key)
    if (!ownerOf(slot)?.isOpen()) await refresh()
    const owner = ownerOf(slot)
    if (owner !== undefined) return owner
    throw new Diagnosed({ cause: "No node holds this session's slot", cure: "Run redis-cli --cluster fix." })
  }

  // A redirection says that the command was not run, so following it sends no write twice.
  const send = async (command: Command, sendBy = performance.now() + timeout): Promise<unknown> => {
    let link = await locate(keyOf(command))
    for (let redirections = 0; ; redirections++) {
      try {
        return await link.send(command, sendBy)
      } catch (error) {
        const [, kind, host = "", port] = /^(MOVED|ASK) \d+ (.*):(\d+)$/.exec(messageOf(error)) ?? []
        if (kind === undefined || redirections === maxRedirections) throw error
        link = namedBy(link, [host, Number(port)])
        // A slot that is still on its way is served by its new node only straight after ASKING.
        if (kind === "ASK") link.send(["ASKING"], sendBy).catch(ignore)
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
      const senders = await Promise.all([...primaries].map((link) => link.primaries()))
      return senders.flat()
    },
    close: async () => {
      closed = true
      await Promise.all([...links.values()].map((link) => link.close()))
    }
  }
}
