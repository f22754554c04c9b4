// Finds the primary through Redis Sentinel, and follows it when it changes.
//
// node-redis has a Sentinel client from version 5, but it sends a write again when its reply was lost.
import { setTimeout as sleep } from "node:timers/promises"
import { Diagnosed } from "../../../driver/failure.js"
import { type Endpoint, nameOf } from "./redisUrl.js"
import { type Link, makeLink } from "./link.js"
import { type Dial, ignore, type Redis } from "./protocol.js"
import { isReply, messageOf } from "./redisErrors.js"

/** One Sentinel's view. Each failover raises the epoch. */
interface View {
  readonly primary: Endpoint
  readonly epoch: number
}

/** How long the other Sentinels get once one has answered, in milliseconds. */
const grace = 50

/** How often the Sentinels are asked whether the primary has changed, in milliseconds. */
const pollEvery = 500

const ask = async (sentinel: Link, name: string): Promise<View> => {
  // Only the second command gives the new address while a failover is still under way.
  const [state, address] = await Promise.all([
    sentinel.send(["SENTINEL", "MASTER", name]),
    sentinel.send(["SENTINEL", "GET-MASTER-ADDR-BY-NAME", name])
  ])
  const fields = (state as Array<unknown>).map(String)
  const [host, port] = address as Array<unknown>
  return {
    primary: { host: String(host), port: Number(port) },
    epoch: Number(fields[fields.indexOf("config-epoch") + 1])
  }
}

/** The Sentinels' password is not the primary's, so its refusal has another cure. */
const fromSentinel = (error: unknown): unknown => {
  if (!/^(NOAUTH|WRONGPASS)/.test(messageOf(error))) return error
  const cure = "Give theirs in the URL as ?sentinel_password=, with sentinel_username if they have users."
  return new Diagnosed({ cause: "The Sentinels want another password", cure }, error)
}

/** The newest view among the Sentinels that answer promptly. One that was cut off may have missed a failover. */
const newestView = async (sentinels: ReadonlyArray<Link>, name: string): Promise<View> => {
  const asking = sentinels.map((sentinel) => ask(sentinel, name))
  let newest = await Promise.any(asking).catch(({ errors }: AggregateError) => {
    throw fromSentinel(errors.find(isReply) ?? errors[0])
  })
  const compared = asking.map(async (answer) => {
    const view = await answer
    if (view.epoch > newest.epoch) newest = view
  })
  await Promise.race([Promise.allSettled(compared), sleep(grace)])
  return newest
}

/** Makes the client of the primary that `sentinels` know as `name`. */
export const makeSentinel = (
  sentinels: ReadonlyArray<Link>,
  name: string,
  dialTo: (primary: Endpoint) => Dial,
  timeout: number
): Redis => {
  let followed: View | undefined
  let polling = false

  const link = makeLink(async (signal) => {
    const view = await newestView(sentinels, name)
    signal.throwIfAborted()
    followed = view
    const connection = await dialTo(view.primary)(signal)
    // A user may lack the right to ask. A replica is then found out by the first write.
    const role = (await connection.send(["ROLE"]).catch(ignore)) as Array<unknown> | undefined
    if (role === undefined || String(role[0]) === "master") return connection
    throw new Diagnosed({
      cause: "The server that the Sentinels name is a replica",
      cure: "Wait for the failover to end, or check that the Sentinels can reach each other."
    })
  }, timeout)

  // After a failover the old primary may take writes for several more seconds, and all of those are thrown away.
  const poll = async (): Promise<void> => {
    const view = await newestView(sentinels, name)
    if (followed === undefined || view.epoch < followed.epoch) return
    if (nameOf(view.primary) !== nameOf(followed.primary)) link.disconnect()
  }
  const timer = setInterval(async () => {
    if (polling || !link.isOpen()) return
    polling = true
    await poll().catch(ignore)
    polling = false
  }, pollEvery)

  return {
    ...link,
    close: async () => {
      clearInterval(timer)
      await Promise.all([link, ...sentinels].map((each) => each.close()))
    }
  }
}
