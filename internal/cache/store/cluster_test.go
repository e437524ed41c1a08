package store

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// model is 2 edges and 3 shields as far as their stores go, with no clock and no network.
type model struct {
	edges   [2]*Store
	shields [3]*Store
	// holders has each page's owner and successor.
	holders [][2]*Store
	// reporting is off for a cluster whose shields know only of their own requests, and have no replicas.
	reporting bool
	fetches   int
}

func modelPage(page int) (*object.Request, *object.Copy) {
	req := request(fmt.Sprintf("%05d", page), "")
	return req, copyFor(req, "", 1)
}

func newModel(random *rand.Rand, pages, edgeRoom, shieldRoom int, reporting bool) *model {
	_, sample := modelPage(0)
	m, size := &model{reporting: reporting}, pack(sample).size
	for i := range m.edges {
		m.edges[i] = newStore(int64(edgeRoom)*size, size).ForEdge()
	}
	for i := range m.shields {
		m.shields[i], _ = newMirrored(int64(shieldRoom) * size)
	}
	for range pages {
		order := random.Perm(len(m.shields))
		m.holders = append(m.holders, [2]*Store{m.shields[order[0]], m.shields[order[1]]})
	}
	return m
}

func (m *model) get(edge *Store, page int) {
	req, c := modelPage(page)
	if edge.Get(req, object.Content) != nil {
		return
	}
	owner, successor := m.holders[page][0], m.holders[page][1]
	if owner.Get(req, object.Content) == nil {
		m.fetches++
		if owner.Put(req, c); m.reporting {
			offer(owner, successor, SlotOf(c), false)
		}
	}
	edge.Put(req, c)
}

func offer(from, to *Store, slot Slot, owned bool) Verdict {
	c, found := from.Replication().At(slot)
	if !found {
		return Outdated
	}
	return to.Replication().Adopt(&Offer{Slot: slot, ID: c.ID, Size: c.Size, Fetched: c.Fetched, Answered: c.Answered, Owned: owned, Heat: c.Heat}, c.Copy)
}

// report does what all the nodes' reporters do in one interval.
func (m *model) report() {
	if !m.reporting {
		return
	}
	for _, from := range slices.Concat(m.edges[:], m.shields[:]) {
		for _, h := range from.Replication().TakeHits(nil) {
			page, _ := strconv.Atoi(string(h.Key))
			holders := m.holders[page]
			to := holders[0]
			if from == to {
				to, h.Count = holders[1], 0
			} else {
				h.Heat = 0
			}
			if to.Replication().CountHits([]Hits{h}) != nil && offer(from, to, h.Slot, to == holders[0]) == Wanted && to == holders[0] {
				offer(to, holders[1], h.Slot, false)
			}
		}
	}
}

// play sends so many requests, of a Zipf distribution in which page 0 is the most popular.
func (m *model) play(random *rand.Rand, requests int, skew float64) {
	upTo, total := make([]float64, len(m.holders)), 0.0
	for i := range upTo {
		total += math.Pow(float64(i+1), -skew)
		upTo[i] = total
	}
	for i := range requests {
		page, _ := slices.BinarySearch(upTo, random.Float64()*total)
		if m.get(m.edges[random.IntN(len(m.edges))], page); i%500 == 499 {
			m.report()
		}
	}
	m.report()
}

// keptTwice counts those of the first so many pages that both their shields have.
func (m *model) keptTwice(pages int) (count int) {
	for page, holders := range m.holders[:pages] {
		if req, _ := modelPage(page); holders[0].Has(req.Key) && holders[1].Has(req.Key) {
			count++
		}
	}
	return count
}
