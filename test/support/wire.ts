// A TCP relay in front of one of the tests' servers, which fails in the ways that proxies and networks do.
import { once } from "node:events"
import { connect, createServer } from "node:net"

/**
 * Starts a relay to the server at `url`. Its own `url` is the same, but for the port. It holds each reply back for
 * `latency` milliseconds.
 */
export const startWire = async (url, latency = 0) => {
  const target = Number(/:(\d+)(\/|$)/.exec(url)[1])
  const links = new Set()
  let stateOfNew = "open"
  let accepted = 0
  let delayed
  let roundTrips = 0
  let wasAnswered = true

  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ port: target, host: "127.0.0.1", noDelay: true })
    const link = { state: stateOfNew }
    link.end = () => {
      links.delete(link)
      near.destroy()
      far.destroy()
    }
    accepted++
    links.add(link)
    near.on("data", (data) => {
      if (wasAnswered) roundTrips++
      wasAnswered = false
      if (link.state === "stale") link.end()
      else if (delayed) delayed.push(() => far.write(data))
      else if (link.state !== "silent") far.write(data)
    })
    const answer = (data) => {
      wasAnswered = true
      if (link.state === "open") near.write(data)
    }
    far.on("data", latency > 0 ? (data) => setTimeout(answer, latency, data) : answer)
    for (const socket of [near, far]) socket.on("error", link.end).on("close", link.end)
  })
  await once(server.listen(0, "127.0.0.1"), "listening")
  const setOpenOnes = (state) => links.forEach((link) => (link.state = state))

  return {
    url: url.replace(`:${target}`, `:${server.address().port}`),
    /** How many connections it has taken, and how many of them are still open. */
    accepted: () => accepted,
    open: () => links.size,
    /** How often the client has spoken first, or after a reply. With a latency, what it sends together counts once. */
    roundTrips: () => roundTrips,
    /** The open connections carry nothing ever again. New ones work. */
    silence: () => setOpenOnes("silent"),
    /** The open connections carry requests, and no replies. */
    loseReplies: () => setOpenOnes("deaf"),
    /** The open connections close when next used, as a process that was frozen finds them. */
    goStale: () => setOpenOnes("stale"),
    /** No connection carries anything, not even a new one, until `restore`. */
    swallow: () => {
      stateOfNew = "silent"
      setOpenOnes("silent")
    },
    restore: () => void (stateOfNew = "open"),
    /** Requests wait in the relay until `resume`. */
    delay: () => void (delayed = []),
    isDelaying: () => delayed?.length > 0,
    resume: () => {
      for (const forward of delayed) forward()
      delayed = undefined
    },
    stop: async () => {
      links.forEach((link) => link.end())
      await new Promise((done) => server.close(done))
    }
  }
}
