/* How many groups to keep in flight: several where the device has latency to hide, and one where it has none.
 *
 * A device that rations its requests, or serves them one by one, answers each later when it is given more. Several
 * groups then gain nothing over one larger group, and use up requests that reads need. So the latency of syncs that run
 * alone is compared with that of syncs that may overlap, again and again, since a device's other load changes. */
#pragma once

#include <algorithm>
#include <array>
#include <chrono>

namespace keigo::async
{

class Depth
{
public:
	using Duration = std::chrono::nanoseconds;

	static constexpr unsigned MOST = 8;

	explicit Depth(unsigned most) : most_(most)
	{
	}

	unsigned limit() const
	{
		return is_parallel_ ? most_ : 1;
	}

	/* The least time between the starts of overlapping groups. Without it, the first few writes of a burst would
	 * each take a group, and all the others would wait for a whole sync. */
	Duration spacing() const
	{
		return alone_ / most_;
	}

	/* Tells it of a sync whose group began under a limit of `limit_then`. */
	void note(Duration latency, unsigned limit_then)
	{
		if (limit_then != limit())
			return;
		window_[filled_++] = latency;
		if (filled_ < WINDOW)
			return;
		filled_ = 0;
		windows_++;
		std::nth_element(window_.begin(), window_.begin() + WINDOW / 4, window_.end());
		judge(window_[WINDOW / 4]);
	}

private:
	/* In syncs, and the others in windows. */
	static constexpr unsigned WINDOW = 15;
	static constexpr unsigned TRIAL = 8, LONGEST_REST = 256, LONGEST_RUN = 256;

	/* It takes the lower quartile, since rationing delays every sync, and a busy processor only some. */
	void judge(Duration latency)
	{
		if (!is_parallel_) {
			alone_ = latency;
			if (windows_ >= rest_)
				set_parallel(true);
		} else if (latency > alone_ * 3 / 2) {
			rest_ = windows_ <= TRIAL ? std::min(4 * rest_, LONGEST_REST) : 1;
			set_parallel(false);
		} else if (windows_ == LONGEST_RUN) {
			rest_ = 1;
			set_parallel(false);
		}
	}

	void set_parallel(bool is_parallel)
	{
		is_parallel_ = is_parallel;
		windows_ = 0;
	}

	const unsigned most_;
	bool is_parallel_ = false;
	Duration alone_{};     /* the latency of the latest syncs that ran alone */
	unsigned windows_ = 0; /* since the limit last changed */
	unsigned rest_ = 1;    /* windows with one group, before several are tried again */
	std::array<Duration, WINDOW> window_{};
	unsigned filled_ = 0;
};

} // namespace keigo::async
