// What the move on offer says of each outage.
import { live } from "./api.js";
import { elementOf, isSame } from "./elements.js";

export const findings = () => live.board.offer?.outages ?? [];

/** What is known about the loss of this element. */
export const findingOf = (item) => findings().find((each) => isSame(elementOf(each), item));

export const toneOf = ({ cause }) => ({ proven: "", beyond_proof: "warn" })[cause] ?? "bad";
