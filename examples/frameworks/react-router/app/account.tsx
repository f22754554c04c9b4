import { useLoaderData } from "react-router"
import { pageUser } from "../shared/account.ts"
import { sessions } from "./sessions.server.ts"

export const loader = () => sessions.run(pageUser)

export default function Account() {
  return <p>{`Logged in as ${useLoaderData<typeof loader>()}`}</p>
}
